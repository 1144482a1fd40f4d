"""Prices of treaty layers: from a law, from past years, or from a profile of risks."""
