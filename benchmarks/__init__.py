"""Timings, beside peers where there is one."""
