"""Methods that find Pf and β."""
