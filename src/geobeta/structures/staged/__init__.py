"""What the structures that are analysed by finite elements share."""
