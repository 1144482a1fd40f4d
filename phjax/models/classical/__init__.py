"""Models of classical laws, and of their mixtures."""
