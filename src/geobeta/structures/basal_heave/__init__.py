"""Basal heave of a braced excavation in undrained clay."""

from geobeta.structures.basal_heave.model import BasalHeave

__all__ = ["BasalHeave"]
