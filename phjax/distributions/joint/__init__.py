"""Laws of several losses."""
