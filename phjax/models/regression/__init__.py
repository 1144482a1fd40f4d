"""Models that wrap any other, so that covariates and groups shift its parameters."""
