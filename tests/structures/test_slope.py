import math

import pytest

import geobeta as gb
from geobeta.core.errors import InputError
from geobeta.core.scope import Scope
from validation.finite_elements import SLOPES

SOIL = {"bottom": 15, "unit_weight": 20, "young_modulus": 3e4}
SURFACE = [[0, 0], [15, 0], [35, 10], [50, 10]]


def factor(soil, **keys):
    usual = {"surface": SURFACE, "layers": {"soil": SOIL | soil}, "fineness": 0.5}
    return gb.Slope(**usual | keys).run(Scope()).outputs["safety_factor"]


@pytest.mark.parametrize("case", SLOPES)
def test_the_slopes_of_griffiths_and_lane_are_reproduced_within_five_per_cent(case):
    slope, published = SLOPES[case]
    assert slope.run(Scope()).outputs["safety_factor"] == pytest.approx(published, rel=0.05)


def test_dry_sand_fails_at_its_surface():
    exact = math.tan(math.radians(35)) / 0.5
    assert factor({"friction_angle": 35, "dilation_angle": 35}) == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("cohesion", [25, 12])
def test_a_slope_that_cannot_stand_has_a_factor_below_one(cohesion):
    found = factor({"cohesion": cohesion})
    assert found < 1
    assert found == pytest.approx(factor({"cohesion": 60}) * cohesion / 60, rel=0.005)


def test_a_slope_and_its_mirror_image_are_equally_safe():
    soil, mirrored = {"cohesion": 10, "friction_angle": 22}, [[50 - x, d] for x, d in SURFACE[::-1]]
    assert factor(soil, surface=mirrored) == pytest.approx(factor(soil), rel=0.015)


def test_water_and_loads_lower_the_factor():
    soil, table = {"cohesion": 10, "friction_angle": 25}, [[0, 3], [35, 10], [50, 10]]
    dry, still = factor(soil), factor(soil, water={"table": table})
    assert still < 0.95 * dry
    assert factor(soil, water={"table": table, "seepage": True}) == pytest.approx(still, rel=0.05)
    assert factor(soil, loads={"road": {"pressure": 40, "start": 8, "end": 14}}) < 0.95 * dry


def test_a_surface_that_runs_backwards_is_refused_and_a_close_boundary_is_warned_of():
    layers = {"soil": SOIL | {"cohesion": 40}}
    with pytest.raises(InputError, match=r"surface: x does not increase"):
        gb.Slope(surface=[[0, 0], [20, 0], [10, 10]], layers=layers).check(Scope())
    assert gb.Slope(surface=SURFACE, layers=layers).check(Scope()) == []
    assert (
        "x = 0"
        in gb.Slope(surface=[[0, 0], [2, 0], [22, 10], [40, 10]], layers=layers).check(Scope())[0]
    )


@pytest.mark.parametrize(
    "surface", [[[0, 0], [15, 0], [15, 6], [30, 6]], [[0, 6], [15, 6], [15, 0], [30, 0]]]
)
def test_a_vertical_cut_in_clay_of_no_stated_stiffness_has_the_known_critical_height(surface):
    clay = {"cohesion": 40, "young_modulus": None}
    assert factor(clay, surface=surface) == pytest.approx(3.776 * 40 / (20 * 6), rel=0.05)
