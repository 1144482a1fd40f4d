"""Claims, and reading them from files."""
