"""Models that run a user's own function or program."""
