"""The fitters, their loop, and the search for the best optimum."""
