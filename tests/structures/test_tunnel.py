import numpy as np
import pytest

import geobeta as gb
from geobeta.core.errors import InputError
from geobeta.core.runs import Outcome
from geobeta.core.scope import Scope

SOIL = {"bottom": 35, "unit_weight": 18, "young_modulus": 12e3, "cohesion": 13}
SOIL |= {"friction_angle": 8.5, "tensile_strength": np.inf}
LINING = {"thickness": 0.3, "young_modulus": 15e6}


def tunnel(soil=None, **keys):
    usual = {"diameter": 6, "cover": 12, "extent": 45, "stress_release": 0.3, "lining": LINING}
    return gb.Tunnel(**usual | {"layers": {"soil": SOIL | (soil or {})}} | keys)


@pytest.mark.parametrize(("release", "before", "after"), [(0.1, 2.855, -9.70), (0.3, 20.21, 11.68)])
def test_the_settlements_are_those_that_kratos_gives(release, before, after):
    model = tunnel(stress_release=release)
    run = model.run(Scope())
    found = [1e3 * run.outputs[name] for name in ("settlement_before_lining", "centre_settlement")]
    assert found == pytest.approx([before, after], rel=0.015)
    assert set(run.outputs) == set(model.output_names())
    assert set(run.profiles) == set(model.profile_axes())


def stiff_ring_deep_down(k0, **keys):
    soil = {
        "material": "elastic",
        "bottom": 330,
        "k0": k0,
        "young_modulus": 10.0,
        "unit_weight": 18,
    }
    lining = LINING | {"unit_weight": 94.7}
    deep = {"cover": 297, "extent": 40, "stress_release": 0, "fineness": 0.7, "lining": lining}
    return tunnel(layers={"soil": soil}, **deep | keys).run(Scope())


def test_a_stiff_ring_takes_the_whole_pressure_of_soil_and_water_as_thrust():
    run = stiff_ring_deep_down(1, water={"table": 0})
    assert run.profiles["thrust"].values == pytest.approx(18 * 300 * 3, rel=0.01)


def test_a_stiff_bonded_ring_takes_the_difference_of_the_stresses_as_moment():
    moments = stiff_ring_deep_down(0.5).profiles["moment"].values
    deviator, middle = 18 * 300 * (1 - 0.5) / 2, 2.85
    exact = deviator * 3 * (middle / 2 - (3 - middle) / 2)
    assert (moments[0] - moments[len(moments) // 2]) / 2 == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("boundary", [12, 12.004, 14.3, 15, 18])
def test_a_boundary_between_equal_layers_changes_nothing_wherever_it_cuts_the_ring(boundary):
    layers = {"upper": SOIL | {"bottom": boundary}, "lower": SOIL}
    cut, whole = (model.run(Scope()).outputs for model in (tunnel(layers=layers), tunnel()))
    assert cut == pytest.approx(whole, rel=0.02)


def test_an_unlined_tunnel_collapses_once_its_safety_factor_is_used_up():
    def run(cohesion, **keys):
        clay = {"friction_angle": 0, "cohesion": cohesion}
        return tunnel(clay, lining=None, stress_release=1, **keys).run(Scope())

    needed = 90 / run(90, safety_factor=True).outputs["safety_factor"]
    assert run(1.03 * needed).outcome == Outcome.VALUES
    assert run(0.97 * needed).outcome == Outcome.COLLAPSE


def test_a_tunnel_that_does_not_fit_is_refused_and_a_tight_fit_is_warned_of():
    with pytest.raises(InputError, match="not below the invert"):
        tunnel({"bottom": 18}).check(Scope())
    with pytest.raises(InputError, match="fills the tunnel"):
        tunnel(lining=LINING | {"thickness": 3}).check(Scope())
    assert tunnel().check(Scope()) == []
    assert "extent" in tunnel(extent=15).check(Scope())[0]
