"""Checks of a law against claims."""
