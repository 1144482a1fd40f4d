"""The parts of `read_claims`: from bytes to a table, and from its cells to numbers and dates."""
