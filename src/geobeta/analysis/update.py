"""Bayesian updating: what observations made during construction say of the ground, and of Pf."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from geobeta.analysis.base import require_scatter
from geobeta.analysis.estimates import unseen_warnings
from geobeta.analysis.problem import Problem
from geobeta.analysis.result import Result
from geobeta.analysis.targets import SYSTEM, ReliabilityAnalysis
from geobeta.analysis.updating import criticism
from geobeta.analysis.updating.comparison import Belief, comparison
from geobeta.analysis.updating.failure import Failures, failures
from geobeta.analysis.updating.likelihood import Likelihood
from geobeta.analysis.updating.sampler import Population, Sampler, is_posterior
from geobeta.core.errors import InputError

_MOST_NUMBERS = 4_000_000
_LEAST_EFFECTIVE = 10
_FEW_EFFECTIVE = 50
_ROUGH_COV = 0.3


class Update(ReliabilityAnalysis):
    """The variables and Pf, given the study's `[observations]`."""

    method: Literal["update"] = "update"
    samples: Annotated[int, Field(ge=100, le=2_000_000)] | None = None
    """The size of the sample at each stage: 40,000 for a cheap model, else 600."""

    def check(self, problem: Problem) -> None:
        if not problem.observations:
            fix = "Add one under [observations], as { output = 'FORMULA', value = ..., std = ... }."
            raise InputError("method", "this method needs an observation", fix)
        require_scatter(problem)
        if problem.limit_states or self.targets(problem):
            super().check(problem)
        Likelihood(problem).check()

    def size(self, problem: Problem) -> int:
        """The sample's size; by default smaller where its points would fill the memory."""
        usual = 10_000 if problem.stand_in else 40_000 if problem.cheap else 600
        return self.samples or min(usual, max(2000, _MOST_NUMBERS // problem.dimension))

    def expected_calls(self, problem: Problem) -> int | None:
        return None if self.surrogate else self.size(problem) * (5 + 4 * len(problem.limit_states))

    def solve(self, problem: Problem) -> Result:
        sampler = Sampler.suited_to(Likelihood(problem))
        problem.progress.expect(self.size(problem))
        prior = sampler.prior(self.size(problem))
        problem.progress.say("sampling the posterior")
        posterior = sampler.posterior(prior)
        if not is_posterior(posterior):
            return unreached(sampler, posterior)
        problem.progress.say("Pf after the update")
        after = failures(sampler, posterior)
        problem.progress.say("Pf before the update")
        return updated(sampler, prior, posterior, failures(sampler, prior), after)

    def solve_on_surrogate(self, problem: Problem) -> Result:
        from geobeta.analysis.updating.refinement import update_on_surrogate

        return update_on_surrogate(self, problem)


def unreached(sampler: Sampler, reached: Population) -> Result:
    """The result where no posterior could be sampled."""
    warning = criticism.failure_to_reach(sampler.likelihood, reached)
    return Result(status="not-converged", summary="No posterior was found.", warnings=(warning,))


def _file_warnings(problem: Problem) -> Iterator[str]:
    for name, observation in problem.observations.items():
        if observation.data is not None:
            yield from (
                f"observations.{name}: {each}" for each in observation.data.readings().warnings
            )


def _sampling_warnings(posterior: Population, effective: float, after: Failures) -> Iterator[str]:
    if effective < _FEW_EFFECTIVE:
        yield (
            f"The posterior sample is worth only about {effective:.0f} independent points, so "
            "its figures are rough. Raise samples."
        )
    system = after.estimates.get(SYSTEM)
    if system and system.pf and system.details["cov"] > _ROUGH_COV:
        yield f"The updated Pf has a COV of {system.details['cov']:.2g}. Raise samples."
    if unknown := np.isnan(posterior.draws.predictions).any(axis=1).mean():
        yield (
            f"In {100 * unknown:.2g} % of the posterior sample the model gives no value for some "
            "reading. Those values are extrapolated, and the runs count as failures."
        )
    yield from unseen_warnings(after.estimates)


def updated(
    sampler: Sampler, prior: Population, posterior: Population, before: Failures, after: Failures
) -> Result:
    """The result of an update, with its checks and exhibits."""
    likelihood = sampler.likelihood
    old = Belief("prior", likelihood, prior.draws, before.estimates)
    new = Belief("posterior", likelihood, posterior.resampled(sampler.rng), after.estimates)
    agreement = criticism.agreement(likelihood, posterior)
    effective = criticism.effective_samples(posterior)
    facts = len(likelihood.observations) - len(likelihood.columns)
    return Result(
        status="ok" if effective >= _LEAST_EFFECTIVE else "not-converged",
        summary=(
            f"Updated from {len(likelihood.values)} reading(s) and {facts} bare fact(s), by "
            f"transitional Markov chain Monte Carlo: {len(new.draws):,} samples at each of "
            f"{posterior.stages} stage(s)."
        ),
        warnings=(
            *criticism.conflict_warnings(likelihood, agreement),
            *_file_warnings(likelihood.problem),
            *_sampling_warnings(posterior, effective, after),
        ),
        variables=new.variables,
        limit_states={name: found for name, found in after.estimates.items() if name != SYSTEM},
        system=after.estimates.get(SYSTEM),
        statistics=new.forecast[0].statistics(),
        details={
            "prior": {
                "variables": {name: each.model_dump() for name, each in old.variables.items()},
                "limit_states": {
                    name: found.model_dump(include={"pf", "beta", "pf_interval"})
                    for name, found in before.estimates.items()
                },
            },
            "log_evidence": criticism.log_evidence(likelihood, posterior),
            "chi_square": agreement.chi_square,
            "p_value": agreement.p_value,
            "effective_samples": effective,
        },
        exhibits=tuple(comparison(old, new)),
    )
