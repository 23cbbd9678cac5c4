"""The one door through which every model call passes."""

from pathlib import Path
from types import TracebackType
from typing import Self

from geobeta.core.exhibits import Exhibit
from geobeta.core.model import Model
from geobeta.core.progress import Progress
from geobeta.core.runs import Runs
from geobeta.core.scope import Scope


class Evaluator:
    """Runs models for a whole study: all its analyses, and all the cases of its sweep."""

    def __init__(
        self,
        folder: Path | None = None,
        workers: int | None = None,
        scheduler: object = None,
        progress: Progress | None = None,
    ) -> None:
        self.progress = progress or Progress()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        pass

    def run(self, model: Model, scope: Scope) -> Runs:
        """The runs of every row of a scope."""
        runs = model.run_batch(scope)
        self.progress.advance(scope.rows)
        return runs

    def exhibits(self) -> list[Exhibit]:
        """The stored runs, for the report."""
        return []
