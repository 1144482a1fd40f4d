"""The whole answer for a file of claims: its figures, its warnings and its text."""
