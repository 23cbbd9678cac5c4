"""geobeta."""
