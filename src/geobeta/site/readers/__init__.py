"""From each format of site-investigation file to tables."""
