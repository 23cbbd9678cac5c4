"""Progress on the terminal."""

from geobeta.core.progress import Progress


class TerminalProgress(Progress):
    def __enter__(self) -> "TerminalProgress":
        return self

    def __exit__(self, *error: object) -> None:
        pass
