"""`compare`: fitters run from the same starts, timed and scored."""
