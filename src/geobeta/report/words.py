"""Numbers and verdicts in plain words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from geobeta.analysis.result import Reliability, Result
from geobeta.analysis.targets import SYSTEM, beta_of

Tone = Literal["good", "doubtful", "bad", "neutral"]

# The least β of each performance level (Kamien 1997, as tabulated by Zhang 2023).
_LEVELS = (
    (5.0, "high"),
    (4.0, "good"),
    (3.0, "above average"),
    (2.5, "below average"),
    (2.0, "poor"),
    (1.5, "unsatisfactory"),
    (-math.inf, "hazardous"),
)
_ROUNDING = 2e-3
_STATUSES = {
    "not-converged": "Not converged: do not rely on these figures.",
    "infeasible": "Infeasible: no design was found that meets the targets.",
    "collapsed": "The structure collapses.",
}


@dataclass(frozen=True)
class Verdict:
    """What an analysis comes to, and whether that is good news."""

    text: str
    tone: Tone


def number(value: object, digits: int = 4) -> str:
    """A value for reading; a dash for none."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def probability(value: float) -> str:
    """A probability to three digits."""
    if 0 < value < 0.01:
        return f"{value:.2e}".replace("e-0", "e-")
    return number(float(value), 3)


def pf_text(found: Reliability) -> str:
    """Pf, or its bound where no failure was seen."""
    if found.pf == 0 and found.pf_interval:
        return f"< {probability(found.pf_interval[1])}"
    return probability(found.pf)


def least_beta(found: Reliability) -> float:
    """β, or its bound where no failure was seen."""
    return beta_of(found.pf_interval[1]) if found.pf == 0 and found.pf_interval else found.beta


def beta_text(found: Reliability) -> str:
    """β to three decimals, or its bound."""
    beta = least_beta(found)
    shown = f"{beta:.3f}" if math.isfinite(beta) else number(beta)
    return f"> {shown}" if found.pf == 0 and found.pf_interval else shown


def interval_text(found: Reliability) -> str:
    """The 95 % interval of Pf."""
    return " to ".join(map(probability, found.pf_interval)) if found.pf_interval else "–"


def performance_level(found: Reliability) -> str:
    """The level that β, or a lower β from its sampling check, reaches."""
    betas = [least_beta(each) for each in (found, found.check) if each and each.pf > 0]
    beta = min(betas, default=least_beta(found))
    return next((level for least, level in _LEVELS if beta >= least - _ROUNDING), "–")


def against_target(found: Reliability) -> str:
    """Whether the target is met, as far as the estimate and its check can tell."""
    if found.target_beta is None:
        return ""
    target = found.target_beta - _ROUNDING
    if found.check and found.check.pf_interval and beta_of(found.check.pf_interval[0]) < target:
        return "missed" if found.beta < target else "missed by sampling"
    if math.isnan(found.beta):
        bound = found.check.pf_interval if found.check else None
        return "met" if bound and beta_of(bound[1]) >= target else "unknown"
    if found.pf_interval is None:
        return "met" if found.beta >= target else "missed"
    most, least = map(beta_of, found.pf_interval)
    return "met" if least >= target else "missed" if most < target else "within the interval"


def estimates_of(result: Result) -> dict[str, Reliability]:
    """The limit states, and the system where it adds anything."""
    system = result.system
    if system and (len(result.limit_states) != 1 or system.target_beta is not None):
        return {**result.limit_states, SYSTEM: system}
    return dict(result.limit_states)


def verdict(result: Result, units: Mapping[str, str]) -> Verdict:
    """An analysis in a few sentences."""
    targets, tone = _targets(result)
    if result.status == "not-converged" and tone == "good":
        targets = ""
    sentences = [_STATUSES.get(result.status, ""), _finding(result, units), _risk(result), targets]
    if result.status != "ok":
        tone = "bad"
    elif result.warnings and tone == "good":
        tone = "doubtful"
    return Verdict(" ".join(filter(None, sentences)) or result.summary, tone)


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in values.items())


def _finding(result: Result, units: Mapping[str, str]) -> str:
    if result.knee:
        knee = result.knee
        return (
            f"Of {len(result.front)} designs on the front, the best compromise is "
            f"{_listed(knee.design)}, at a cost of {number(knee.cost)}."
        )
    if result.cost is not None:
        which = {"ok": "cheapest safe", "infeasible": "closest"}.get(result.status, "last")
        return (
            f"The {which} design is {_listed(result.design)}, at a cost of {number(result.cost)}."
        )
    if result.indices and result.indices.total:
        name, share = max(result.indices.total.items(), key=lambda item: item[1])
        return f"{name} matters most: it has a part in {100 * share:.0f} % of the variance."
    shown = [
        f"{name} = {number(value)} {units.get(name, '')}".strip()
        for name, value in result.outputs.items()
        if "." not in name and not math.isnan(value)
    ]
    more = f", and {len(shown) - 6} more" if len(shown) > 6 else ""
    return f"At the mean values, {', '.join(shown[:6])}{more}." if shown else ""


def _risk(result: Result) -> str:
    system = result.system
    if system is None:
        return ""
    sampled = f" Sampling gives {pf_text(system.check)}." if system.check else ""
    if math.isnan(system.pf):
        return f"No probability of failure was found.{sampled}"
    if system.pf == 0 and system.pf_interval:
        return f"No failure was seen: Pf {pf_text(system)} (β {beta_text(system)})."
    odds = f", about 1 in {float(f'{1 / system.pf:.2g}'):,.0f}" if 1e-9 < system.pf < 0.3 else ""
    text = f"The probability of failure is {pf_text(system)}{odds} (β = {beta_text(system)})."
    if (share := system.details.get("unanswered_share", 0)) >= 0.01:
        text += f" Unanswered runs make up {100 * share:.0f} % of that."
    prior = result.details.get("prior", {}).get(SYSTEM, {})
    if prior.get("pf"):
        text += f" Before the observations it was {probability(prior['pf'])}."
    if len(result.limit_states) > 1:
        name = max(result.limit_states, key=lambda name: max(0, result.limit_states[name].pf))
        sampled += f" The likeliest failure is {name}."
    if result.status == "not-converged":
        return f"{text}{sampled}"
    return f"{text}{sampled} Performance level: {performance_level(system)}."


def _targets(result: Result) -> tuple[str, Tone]:
    states = {name: against_target(found) for name, found in estimates_of(result).items()}
    phrases: tuple[tuple[str, str, Tone], ...] = (
        ("missed", "The target is missed for {}.", "bad"),
        ("missed by sampling", "The sampling check misses the target for {}.", "doubtful"),
        ("unknown", "It is not known whether the target is met for {}.", "doubtful"),
        ("within the interval", "The target lies inside the 95 % interval for {}.", "doubtful"),
    )
    for state, phrase, tone in phrases:
        if names := [name for name in states if states[name] == state]:
            return phrase.format(", ".join(names)), tone
    return ("Every target is met.", "good") if any(states.values()) else ("", "neutral")
