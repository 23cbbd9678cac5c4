import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import geobeta as gb
from geobeta.core.scope import Scope

KINDS = [gb.Normal, gb.Lognormal, gb.Gamma, gb.Weibull, gb.Gumbel, gb.Exponential, gb.Uniform]
PEERS = [
    (gb.Lognormal(mean=np.exp(0.125), cov=np.expm1(0.25) ** 0.5), stats.lognorm(0.5)),
    (gb.Gamma(mean=8, std=4), stats.gamma(4, scale=2)),
    (gb.Weibull(mean=np.pi**0.5 / 2, std=(1 - np.pi / 4) ** 0.5), stats.weibull_min(2)),
    (gb.Gumbel(mean=np.euler_gamma, std=np.pi / 6**0.5), stats.gumbel_r()),
    (gb.Exponential(mean=3), stats.expon(scale=3)),
    (gb.Beta(mean=0.4, std=0.2), stats.beta(2, 3)),
    (gb.Uniform(lower=0, upper=5), stats.uniform(0, 5)),
]


def law(distribution):
    return distribution.marginal(Scope())


@given(st.sampled_from(KINDS), st.floats(1e-9, 1e9), st.floats(0.01, 1.0))
def test_mean_and_scatter_are_those_of_the_variable_itself(kind, mean, cov):
    assert law(kind(mean=mean, cov=cov)).moments() == pytest.approx((mean, mean * cov), rel=1e-6)


@pytest.mark.parametrize(("ours", "peer"), PEERS)
def test_both_far_tails_agree_with_scipy(ours, peer):
    scores = np.array([0.3, 2.0, 6.0, 12.0, 20.0])
    tails = stats.norm.sf(scores)
    np.testing.assert_allclose(law(ours).from_normal(-scores), peer.ppf(tails), rtol=1e-6)
    np.testing.assert_allclose(law(ours).from_normal(scores), peer.isf(tails), rtol=1e-6)


@given(st.sampled_from(KINDS), st.floats(-4, 4), st.booleans())
def test_the_two_maps_undo_each_other(kind, score, truncated):
    marginal = law(kind(mean=10, std=2, **({"lower": 9, "upper": 13} if truncated else {})))
    assert marginal.to_normal(marginal.from_normal(np.array([score]))) == pytest.approx(
        score, abs=1e-7
    )


@pytest.mark.parametrize(("lower", "upper"), [(-1, 2), (9, 12), (-12, -9), (0, np.inf)])
def test_truncation_agrees_with_scipy_even_far_out(lower, upper):
    scores = np.linspace(-5, 5, 9)
    ours = law(gb.Normal(mean=0, std=1, lower=lower, upper=upper)).from_normal(scores)
    peer = stats.truncnorm(lower, upper).ppf(stats.norm.cdf(scores))
    np.testing.assert_allclose(ours, peer, rtol=1e-7, atol=1e-9)


def test_a_lognormal_is_not_read_as_its_logarithm():
    below, _ = law(gb.Lognormal(mean=20, std=5)).tails(np.array([10.0]))
    assert below[0] == pytest.approx(3.551e-3, rel=2e-4)


def test_a_negative_mean_has_a_positive_deviation():
    assert law(gb.Gumbel(mean=-50, cov=0.1)).moments() == pytest.approx((-50, 5))


def test_a_kernel_estimate_is_the_mixture_of_its_kernels():
    data, values = [1.0, 2.0, 2.5, 7.0], np.array([-3.0, 0.0, 2.2, 5.0, 9.0])
    below, _ = law(gb.Kde(data=data, bandwidth=0.6)).tails(values)
    np.testing.assert_allclose(below, stats.norm.cdf(values[:, None], data, 0.6).mean(1), rtol=1e-3)


@pytest.mark.parametrize(
    ("kind", "keys", "key"),
    [
        (gb.Normal, {"mean": 1, "std": -1}, "std"),
        (gb.Normal, {"mean": 1}, "std"),
        (gb.Normal, {"mean": 1, "std": 1, "cov": 1}, "cov"),
        (gb.Normal, {"mean": 0, "cov": 0.1}, "cov"),
        (gb.Normal, {"mean": float("nan"), "std": 1}, "mean"),
        (gb.Normal, {"mean": 0, "std": 1, "lower": 2, "upper": 1}, "upper"),
        (gb.Lognormal, {"mean": -1, "std": 1}, "mean"),
        (gb.Lognormal, {"mean": 1, "std": 1, "upper": -1}, "lower"),
        (gb.Beta, {"mean": 0.5, "std": 0.6}, "std"),
        (gb.Uniform, {"lower": 1}, "upper"),
        (gb.Kde, {"data": [1, 1]}, "data"),
    ],
)
def test_impossible_distributions_are_refused_by_key(kind, keys, key):
    with pytest.raises(gb.InputError) as refusal:
        kind(**keys)
    assert refusal.value.key == key
