"""The stability of a circular shaft, by limit analysis."""

from geobeta.structures.shaft.model import Shaft, ShaftWall

__all__ = ["Shaft", "ShaftWall"]
