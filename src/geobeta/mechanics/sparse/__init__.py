"""Sparse LU factorisation for many matrices of one pattern."""
