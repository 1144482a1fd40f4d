"""Risk measures, aggregate loss and ruin."""
