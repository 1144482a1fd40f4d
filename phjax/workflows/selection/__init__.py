"""Ranking and averaging of models."""
