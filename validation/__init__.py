"""Long comparisons with published and closed-form results."""
