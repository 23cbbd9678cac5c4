"""Plane-strain finite elements for staged construction."""
