"""The HTML report and the CSV tables."""
