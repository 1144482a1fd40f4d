"""Tail estimators."""
