"""Laws of the number of claims, and of their arrivals."""
