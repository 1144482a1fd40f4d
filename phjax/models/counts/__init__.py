"""Models of counts and arrivals."""
