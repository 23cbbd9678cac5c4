"""What was measured during construction."""

from geobeta.core.settings import Settings


class Observation(Settings):
    """A reading of a quantity that the study predicts."""

    output: str
    """Formula for the quantity that was read."""
    value: float
    """The reading."""
    std: float
    """Standard deviation of its error."""

    def expressions(self) -> dict[str, str]:
        """The formulas that read the model's outputs, by key."""
        return {"output": self.output}
