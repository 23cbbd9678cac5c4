"""The cheapest safe design, and fronts of cost against reliability."""
