"""Reliability, sensitivity and updating, on any model."""
