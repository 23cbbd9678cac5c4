"""Bayesian updating: the likelihood of observations, and sampling from the posterior."""
