"""Cheap approximations of a function, fitted to arrays of points and values."""
