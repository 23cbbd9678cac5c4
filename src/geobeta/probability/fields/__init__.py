"""Soil properties that vary in space, as Karhunen-Loève expansions."""
