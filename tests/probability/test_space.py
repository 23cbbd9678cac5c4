import numpy as np
import pytest
from scipy import special, stats

import geobeta as gb
from geobeta.core.scope import Scope
from geobeta.probability.multinormal import union_probability
from geobeta.probability.sampling import sampler
from geobeta.probability.space import Space

SKEWED = {"a": gb.Gumbel(mean=5, std=2), "b": gb.Weibull(mean=3, cov=0.8, upper=9)}


def draw(space, count=2**15):
    return space.scope(
        sampler("sobol", space.dimension, np.random.default_rng(1))(count), {}
    ).values


@pytest.mark.parametrize("coefficient", [-0.6, 0.7])
@pytest.mark.parametrize(
    ("kind", "measure"), [("pearson", stats.pearsonr), ("spearman", stats.spearmanr)]
)
def test_samples_have_the_stated_correlation(kind, measure, coefficient):
    values = draw(Space(SKEWED, gb.Correlation(kind=kind, pairs=[("a", "b", coefficient)])))
    assert measure(values["a"], values["b"])[0] == pytest.approx(coefficient, abs=2e-3)


def test_pearson_between_lognormals_is_converted_or_refused():
    variables = dict.fromkeys("ab", gb.Lognormal(mean=1, cov=1))
    space = Space(variables, gb.Correlation(pairs=[("a", "b", -0.4)]))
    assert space.joint({}).factor[1, 0] == pytest.approx(-0.73697, abs=1e-5)
    with pytest.raises(gb.InputError, match=r"'a' and 'b'.*between -0\.5 and 1"):
        Space(variables, gb.Correlation(pairs=[("a", "b", -0.7)])).joint({})


def test_contradictory_pairs_are_refused_by_name():
    pairs = [("a", "b", 0.9), ("b", "c", 0.9), ("a", "c", -0.9)]
    with pytest.raises(gb.InputError, match="between a, b, c contradict"):
        Space(dict.fromkeys("abcd", gb.Normal(mean=0, std=1)), gb.Correlation(pairs=pairs)).joint(
            {}
        )


def test_a_constant_takes_no_coordinate_and_a_mean_follows_the_design():
    variables = {"k": gb.Lognormal(mean=7, cov=0), "s": gb.Normal(mean="2 * d", cov=0.1)}
    space = Space(variables, gb.Correlation(pairs=[("k", "s", 0.5)]), middle={"d": 1.0})
    scope = space.scope(np.ones((3, 1)), {"d": np.array([5.0, 1.0, 5.0])})
    np.testing.assert_allclose(scope.column("s + k"), [18, 9.2, 18])


def test_a_latin_hypercube_fills_every_slice():
    points = sampler("latin-hypercube", 3, np.random.default_rng(0))(50)
    slices = np.sort((50 * special.ndtr(points)).astype(int), axis=0)
    assert (slices == np.arange(50)[:, None]).all()


@pytest.mark.parametrize("beta", [1.0, 3.0, 7.0])
@pytest.mark.parametrize("rho", [0.0, 0.5, 0.95, 1.0])
def test_the_union_of_equally_correlated_modes_matches_its_integral(beta, rho):
    common = np.linspace(-12, 12, 20_001)
    holds = special.log_ndtr((beta - rho**0.5 * common) / max(1 - rho, 1e-30) ** 0.5)
    exact = np.trapezoid(stats.norm.pdf(common) * -np.expm1(4 * holds), common)
    matrix = np.full((4, 4), rho) + (1 - rho) * np.eye(4)
    assert union_probability(np.full(4, beta), matrix) == pytest.approx(exact, rel=5e-3)


def test_pearson_is_matched_for_a_law_with_a_gap():
    """Two tight clusters are the sign of a score, whose correlation with another is ρ·√(2/π)."""
    laws = {
        "two": gb.Kde(data=[-1, 1], bandwidth=1e-3).marginal(Scope()),
        "one": gb.Normal(mean=0, std=1).marginal(Scope()),
    }
    for pair in (("two", "one", 0.6), ("one", "two", 0.6)):
        matrix = gb.Correlation(pairs=[pair]).normal_matrix(laws)
        assert matrix[0, 1] == pytest.approx(0.6 * np.sqrt(np.pi / 2), abs=5e-3)
