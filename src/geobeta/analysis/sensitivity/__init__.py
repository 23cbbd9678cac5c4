"""Which inputs an output's scatter is due to."""
