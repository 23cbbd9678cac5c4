"""Measured figures, and their place in the manual."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import geobeta as gb

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Figure:
    """Our figure beside its reference or target. `met` is None where they are only compared."""

    case: str
    ours: str
    reference: str
    met: bool | None = None
    remark: str = ""

    def row(self) -> str:
        """The figure as a row of a Markdown table."""
        verdict = "compared" if self.met is None else "met" if self.met else "**missed**"
        cells = (self.case, self.ours, self.reference, verdict, self.remark)
        return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def probability(result: "gb.Result") -> str:
    """The system's Pf, with its 95 % interval."""
    text = "{:.1e} ({:.1e} to {:.1e})".format(result.system.pf, *result.system.pf_interval)
    return text.replace("e-0", "e-")


def runs_of(result: "gb.Result") -> str:
    """The runs that an analysis learnt from, and those that verified it."""
    learning = f"{result.model_calls - result.verification_calls:,} runs"
    return learning + f" + {result.verification_calls} to verify" * bool(result.verification_calls)


def publish(figures: Iterable[Figure], script: str) -> None:
    """Print a script's figures as they come, then rewrite its section of the manual.

    The page is named after the script's folder, and the section after the script.
    """
    folder, topic = Path(script).parent.name, Path(script).stem
    rows = []
    for figure in figures:
        rows.append(figure.row())
        print(rows[-1], flush=True)
    heading = f"## {topic.replace('_', ' ').capitalize()}\n"
    section = (
        f"{heading}\n`python -m {folder}.{topic}`\n\n"
        "| Case | geobeta | Reference | Verdict | Remark |\n|---|---|---|---|---|\n"
        + "\n".join(rows)
    )
    page = ROOT / "docs" / f"{folder}.md"
    opening, *sections = re.split(r"(?m)^(?=## )", page.read_text(encoding="utf-8"))
    kept = [other for other in sections if not other.startswith(heading)]
    parts = [opening, *sorted([*kept, section])]
    page.write_text("\n\n".join(part.strip() for part in parts) + "\n", encoding="utf-8")
