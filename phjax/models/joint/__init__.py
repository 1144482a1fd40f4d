"""Models of several losses."""
