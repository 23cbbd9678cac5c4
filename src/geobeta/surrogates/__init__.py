"""Cheap approximations of a model, fitted to arrays of runs."""
