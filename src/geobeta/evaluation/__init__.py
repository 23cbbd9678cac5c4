"""Calling models: counting, the run store, workers and users' own programs."""
