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


class StepsOnly(Progress):
    """Passes on the steps alone: the samples of a surrogate are no model runs."""

    def __init__(self, listener: Progress) -> None:
        self._listener = listener

    def say(self, message: str) -> None:
        self._listener.say(message)
