"""What to fit, and the likelihood."""
