"""Finite element limit analysis: a lower and an upper bound on the factor of safety.

Coordinates are (x, depth), x being the radius in axisymmetry, and tension is positive. With
w = x in axisymmetry and 1 in plane strain, one formulation serves both.
"""
