"""Models of matrix laws."""
