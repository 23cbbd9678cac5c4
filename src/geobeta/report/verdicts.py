"""What each analysis comes to, in a few plain sentences."""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from geobeta.analysis.result import Reliability, Result
from geobeta.analysis.targets import SYSTEM, pf_of
from geobeta.core.wording import counted, number, probability
from geobeta.report import words

Tone = Literal["good", "doubtful", "bad", "neutral"]

_MOST_OUTPUTS, _MOST_INDICES = 8, 3
_STATUSES = {
    "not-converged": "Not converged: do not rely on these figures.",
    "infeasible": "Infeasible: no design was found that meets the targets.",
    "collapsed": "The structure collapses.",
}
_DOUBTS: tuple[tuple[str, str, Tone], ...] = (
    ("missed", "{} is missed for {}.", "bad"),
    ("missed by sampling", "{} is missed by the sampling check for {}.", "doubtful"),
    ("unknown", "{} may or may not be met for {}.", "doubtful"),
    ("within the interval", "{} lies inside the 95 % interval for {}.", "doubtful"),
)


@dataclass(frozen=True)
class Verdict:
    """What an analysis comes to, and whether that is good news."""

    text: str
    tone: Tone


@dataclass(frozen=True)
class Question:
    """What a result does not say of itself. `watched` are the names that limit states read."""

    units: Mapping[str, str] = field(default_factory=dict)
    watched: Container[str] = ()
    cost: str = ""
    output: str = ""

    def valued(self, name: str, value: float) -> str:
        """As in `area = 9.607 m²`."""
        return f"{name} = {number(value)} {self.units.get(name, '')}".strip()


def verdict(result: Result, question: Question) -> Verdict:
    """An analysis in a few sentences."""
    targets, tone = _targets(result)
    if result.status == "not-converged" and tone == "good":
        targets = ""
    findings = [_sensitivity(result, question), _at_means(result, question), *_risk(result)]
    if not any(findings) and result.status == "ok" and result.cost is None:
        findings = [result.summary]
    sentences = [_STATUSES.get(result.status, ""), _design(result, question), *findings, targets]
    if result.status != "ok" or any(each < 0 for each in _margins(result).values()):
        tone = "bad"
    elif result.warnings and tone == "good":
        tone = "doubtful"
    return Verdict(" ".join(filter(None, sentences)), tone)


def _design(result: Result, question: Question) -> str:
    design = ", ".join(f"{name} = {number(value)}" for name, value in result.design.items())
    if result.cost is None:
        return f"The design is {design}." if design else ""
    cost = f", at a cost of {number(result.cost)}"
    if question.cost in result.design:
        cost = ""
    elif question.cost.isidentifier() and question.cost != "cost":
        cost = f", with {question.valued(question.cost, result.cost)}"
    if result.knee:
        designs = counted(len(result.front), "design")
        return f"Of {designs} on the front, the best compromise is {design}{cost}."
    which = {"ok": "cheapest safe", "infeasible": "closest"}.get(result.status, "last")
    return f"The {which} design is {design}{cost}."


def _sensitivity(result: Result, question: Question) -> str:
    if not (result.indices and result.indices.total):
        return ""
    ranked = sorted(result.indices.total.items(), key=lambda item: -item[1])[:_MOST_INDICES]
    shares = ", ".join(f"{name} ({100 * share:.0f} %)" for name, share in ranked)
    whose = f" of {question.output}" if question.output else ""
    return f"The greatest total shares in the variance{whose}: {shares}."


def _margins(result: Result) -> dict[str, float]:
    margins = result.details.get("margins", {})
    return {name: math.nan if each is None else each for name, each in margins.items()}


def _at_means(result: Result, question: Question) -> str:
    """The outputs that the limit states read, or else the first few."""
    known = {name: value for name, value in result.outputs.items() if not math.isnan(value)}
    names = [name for name in known if name in question.watched]
    names = names or [name for name in known if "." not in name]
    if not names:
        return ""
    shown = ", ".join(question.valued(name, known[name]) for name in names[:_MOST_OUTPUTS])
    more = f", and {len(names) - _MOST_OUTPUTS} more" if len(names) > _MOST_OUTPUTS else ""
    margins, state = _margins(result), ""
    if failing := [name for name, margin in margins.items() if margin < 0]:
        state = f" That fails {', '.join(failing)}."
    elif margins and all(margin >= 0 for margin in margins.values()):
        state = " No limit is exceeded there."
    return f"At the mean values, {shown}{more}.{state}"


def _risk(result: Result) -> list[str]:
    system, several = result.system, len(result.limit_states) > 1
    if system is None:
        return []
    sampled = f"Sampling gives {words.pf_text(system.check)}." if system.check else ""
    if math.isnan(system.pf):
        return ["No probability of failure was found.", sampled]
    prior = result.details.get("prior", {}).get(SYSTEM, {}).get("pf")
    before = f"Before the observations it was {probability(prior)}." if prior else ""
    if words.is_bound(system):
        opening = "Failure is too rare to measure" if system.pf else "No failure was seen"
        return [f"{opening}: Pf {words.pf_text(system)} (β {words.beta_text(system)}).", before]
    share = system.details.get("unanswered_share", 0)
    likeliest = max(
        result.limit_states, key=lambda n: max(0, result.limit_states[n].pf), default=""
    )
    level = words.performance_level(system)
    return [
        f"The probability of {'any ' * several}failure is {_with_odds(system)}.",
        f"Unanswered runs make up {100 * share:.0f} % of that." if share >= 0.01 else "",
        before,
        sampled or ("" if system.pf_interval else "No sampling has checked this."),
        f"The likeliest failure is {likeliest}." if several else "",
        f"Performance level: {level}." if result.status != "not-converged" else "",
    ]


def _with_odds(found: Reliability) -> str:
    odds = f", about 1 in {float(f'{1 / found.pf:.2g}'):,.0f}" if 1e-9 < found.pf < 0.3 else ""
    interval = f"; 95 % interval of Pf {words.interval_text(found)}" if found.pf_interval else ""
    return f"{words.pf_text(found)}{odds} (β = {words.beta_text(found)}{interval})"


def _targets(result: Result) -> tuple[str, Tone]:
    estimates = words.estimates_of(result)
    states = {name: words.against_target(found) for name, found in estimates.items()}
    for state, phrase, tone in _DOUBTS:
        if names := [name for name in states if states[name] == state]:
            if state == "within the interval" and result.cost is not None and not result.knee:
                phrase = phrase.replace(".", ", as it will for a design that just meets it.")
            return phrase.format(_target(estimates[name] for name in names), ", ".join(names)), tone
    return (_met(estimates), "good") if any(states.values()) else ("", "neutral")


def _target(estimates: Iterable[Reliability]) -> str:
    target, *others = {found.target_beta for found in estimates}
    if others or target is None:
        return "The target"
    return f"The target of β ≥ {number(target)} (Pf ≤ {probability(pf_of(target))})"


def _met(estimates: Mapping[str, Reliability]) -> str:
    """Limit states that each meet their target may together fall short of it."""
    targets = {found.target_beta for found in estimates.values() if found.target_beta is not None}
    if len(targets) > 1:
        return "Every target is met."
    (target,) = targets
    held = [name for name, found in estimates.items() if found.target_beta is not None]
    others, system = [name for name in estimates if name != SYSTEM], estimates.get(SYSTEM)
    whom = "each limit state" if held == others else ", ".join(held)
    text = f"{_target(estimates[name] for name in held)} is met"
    text += f" by {whom}." if len(estimates) > 1 else "."
    if held == others and system and system.beta < target - words.ROUNDING:
        text += " Together they fall short of it, but the system was given no target."
    return text
