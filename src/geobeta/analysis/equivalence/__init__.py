"""The parts of the method of equivalent parameters (Yang et al. 2022)."""
