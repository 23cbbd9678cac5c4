"""From site-investigation files to statistics."""
