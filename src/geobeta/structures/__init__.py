"""Walls, pits, shafts, tunnels and slopes, each a model."""
