"""The number of claims in a period: its laws, and its rate from dates."""
