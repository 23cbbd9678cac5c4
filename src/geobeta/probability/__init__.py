"""Distributions, dependence, sampling plans and random fields."""
