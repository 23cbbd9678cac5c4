import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geobeta as gb

NORMAL = gb.Normal(mean=0, std=1)
_ALONE = np.array([(1 + math.pi**4 / 50) ** 2 / 2, 49 / 8, 0])
_TOGETHER = 8 * math.pi**8 / 22500
FIRST = _ALONE / (_ALONE.sum() + _TOGETHER)
TOTAL = (_ALONE + _TOGETHER * np.array([1, 0, 1])) / (_ALONE.sum() + _TOGETHER)


def ishigami(seed=0):
    return gb.Study(
        seed=seed,
        variables=dict.fromkeys("abc", gb.Uniform(lower=-math.pi, upper=math.pi)),
        definitions={"y": "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"},
    )


def holds(intervals, truths):
    return [a - 1e-9 <= x <= b + 1e-9 for (a, b), x in zip(intervals.values(), truths, strict=True)]


@pytest.mark.parametrize(("output", "status"), [("y", "not-converged"), ("a + b^2", "ok")])
def test_indices_stand_only_on_a_response_surface_that_fits(output, status):
    analysis = gb.Sobol(output=output, surrogate="response-surface", samples=256)
    assert analysis.run(ishigami()).status == status


@pytest.mark.parametrize("surrogate", [None, "pce", "pck"])
def test_ishigami_has_its_exact_indices(surrogate):
    result = gb.Sobol(output="y", surrogate=surrogate).run(ishigami())
    assert result.status == "ok"
    assert list(result.indices.first.values()) == pytest.approx(FIRST, abs=0.008)
    assert list(result.indices.total.values()) == pytest.approx(TOTAL, abs=0.008)
    assert ("coefficients" in result.summary) == (surrogate == "pce")
    if surrogate:
        assert result.model_calls < 150
        assert all(holds(result.indices.total_interval, TOTAL))


def test_intervals_hold_the_truth_about_as_often_as_they_claim():
    found = [gb.Sobol(output="y", samples=512).run(ishigami(seed)).indices for seed in range(15)]
    held = [holds(each.first_interval, FIRST) + holds(each.total_interval, TOTAL) for each in found]
    assert np.mean(held) >= 0.88
    assert np.median([np.ptp(each.total_interval["a"]) for each in found]) < 0.25


@settings(max_examples=5)
@given(st.floats(-0.9, 0.9))
def test_dependent_inputs_get_the_closed_forms_of_kucherenko(rho):
    study = gb.Study(
        variables={"a": NORMAL, "b": NORMAL, "c": gb.Normal(mean=0, std=2)},
        correlation={"pairs": [["b", "c", rho]]},
    )
    indices = gb.Sobol(output="a + b + c", samples=4096).run(study).indices
    variance = 6 + 4 * rho
    first = np.array([1, (1 + 2 * rho) ** 2, (2 + rho) ** 2]) / variance
    total = np.array([1, 1 - rho**2, 4 * (1 - rho**2)]) / variance
    assert list(indices.first.values()) == pytest.approx(first, abs=0.02)
    assert list(indices.total.values()) == pytest.approx(total, abs=0.02)


def test_an_unread_input_matters_only_through_its_correlation():
    study = gb.Study(
        variables=dict.fromkeys("abc", NORMAL), correlation={"pairs": [["a", "b", 0.6]]}
    )
    result = gb.Sobol(output="a", samples=4096).run(study)
    assert "Kucherenko" in result.summary
    assert result.indices.first == pytest.approx({"a": 1, "b": 0.36, "c": 0}, abs=0.01)
    assert result.indices.total == pytest.approx({"a": 0.64, "b": 0, "c": 0}, abs=0.01)
    assert result.model_calls == 4096 * 5


@pytest.mark.parametrize(("rho", "surrogate"), [(0.0, None), (0.0, "pce"), (0.5, None)])
def test_a_field_has_one_index_for_all_its_terms(rho, surrogate):
    field = {
        "distribution": "normal",
        "mean": 0,
        "std": 1,
        "scale_of_fluctuation": [12, 12],
        "region": {"x": [0, 10], "depth": [0, 10]},
        "variance_kept": 0.999,
    }
    study = gb.Study(
        variables={"q": NORMAL},
        fields={"f": field, "g": field},
        correlation={"pairs": [["f", "g", rho]] if rho else []},
    )
    analysis = gb.Sobol(output="q + 2*at(f, 3, 4) + at(g, 3, 4)", samples=4096, surrogate=surrogate)
    indices, variance = analysis.run(study).indices, 6 + 4 * rho
    first = np.array([1, (2 + rho) ** 2, (1 + 2 * rho) ** 2]) / variance
    assert indices.first == pytest.approx(dict(zip("qfg", first, strict=True)), abs=0.025)
    assert indices.total["f"] == pytest.approx(4 * (1 - rho**2) / variance, abs=0.025)


@pytest.mark.parametrize("surrogate", [None, "pck", "pce"])
def test_an_output_without_scatter_has_no_indices(surrogate):
    analysis = gb.Sobol(output="3 + 0*a", samples=64, surrogate=surrogate)
    result = analysis.run(gb.Study(variables={"a": NORMAL}))
    assert (result.status, result.indices) == ("not-converged", None)
    assert "does not vary" in " ".join(result.warnings)


@pytest.mark.parametrize("surrogate", [None, "pck"])
def test_samples_without_a_value_are_told_of(surrogate):
    study = gb.Study(variables={"a": NORMAL, "b": NORMAL})
    result = gb.Sobol(output="sqrt(a + 1) + b", samples=1024, surrogate=surrogate).run(study)
    assert result.status == "not-converged"
    assert any("has no value in" in warning for warning in result.warnings)


def test_a_misspelt_output_is_refused_with_the_right_name():
    with pytest.raises(gb.InputError, match=r"output.*Did you mean 'y'"):
        gb.Sobol(output="yy").run(ishigami())
