"""Settings of a surrogate."""

from geobeta.core.settings import Settings


class Surrogate(Settings):
    """How a surrogate is learnt."""
