import numpy as np
import pytest

from geobeta.surrogates.approximation import Training
from geobeta.surrogates.chaos import fit_chaos
from validation.surrogates import ishigami_error


@pytest.mark.parametrize("seed", [*range(6), 35, 57, 77])
def test_ishigami_is_recovered_from_a_hundred_points(seed):
    assert ishigami_error(seed) < 1e-5


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e15])
def test_a_sparse_polynomial_in_many_inputs_is_found_exactly_in_any_unit(unit):
    def function(x):
        return unit * (5 + 2 * x[:, 3] - x[:, 150] + x[:, 3] * x[:, 150] + x[:, 77] ** 2 / 2)

    rng = np.random.default_rng(1)
    points, tests = rng.standard_normal((2, 90, 200))
    chaos = fit_chaos(Training(points, function(points), rng))
    assert chaos.predict(tests) / unit == pytest.approx(function(tests) / unit, abs=1e-9)
    first, total = chaos.sobol_indices([np.array([3]), np.array([3, 150]), np.array([77])])
    assert first == pytest.approx(np.array([4, 6, 0.5]) / 6.5)
    assert total == pytest.approx(np.array([5, 6, 0.5]) / 6.5)


def test_the_bootstrap_gives_the_standard_error_of_linear_regression():
    rng = np.random.default_rng(2)
    points = rng.standard_normal((400, 3))
    values = points @ [3.0, 2.0, 1.0] + 0.1 * rng.standard_normal(400)
    chaos, far = fit_chaos(Training(points, values, rng), degree=1), np.array([[2.0, -2.0, 1.0]])
    error = chaos.predict_with_error(far)[1]
    assert error == pytest.approx(0.1 * np.sqrt((1 + 9) / 400), rel=0.25)
    assert chaos.replicates(far).std() == pytest.approx(error[0], rel=0.05)
    assert chaos.noise == pytest.approx(0.1, rel=0.1)
