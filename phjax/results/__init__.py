"""What fitters and samplers found, and how far to trust it."""
