"""Every surrogate that a study can name. A new one is one line here."""

from collections.abc import Callable
from importlib import import_module
from inspect import signature
from typing import NamedTuple

from geobeta.surrogates.approximation import Approximation


class Kind(NamedTuple):
    """Where a surrogate's fitting function is, and the stopping rule that suits it.

    The function takes a `Training`, and by keyword the settings that are its own.
    """

    function: str
    stopping_rule: str

    @property
    def fit(self) -> Callable[..., Approximation]:
        """The fitting function."""
        module, name = self.function.split(":")
        function: Callable[..., Approximation] = getattr(import_module(module), name)
        return function

    @property
    def keys(self) -> tuple[str, ...]:
        """The settings that the fitting function takes."""
        return tuple(signature(self.fit).parameters)[1:]


KINDS = {
    "pck": Kind("geobeta.surrogates.pc_kriging:fit_pc_kriging", "error"),
    "kriging": Kind("geobeta.surrogates.kriging:fit_kriging", "error"),
    "pce": Kind("geobeta.surrogates.chaos:fit_chaos", "error"),
}
