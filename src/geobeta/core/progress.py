"""How a running study tells of its progress."""


class Progress:
    """A listener that ignores everything. `study.progress` has the one that draws."""

    def begin(self, task: str) -> None:
        """An analysis starts."""

    def expect(self, runs: int) -> None:
        """The current analysis now expects about this many more model runs."""

    def advance(self, runs: int) -> None:
        """This many more model runs have finished."""

    def reuse(self, runs: int) -> None:
        """This many more runs were found in the store."""
        self.advance(runs)

    def say(self, message: str) -> None:
        """The current analysis has reached a new step."""
