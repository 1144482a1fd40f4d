"""Phase-type laws, and those laws on clocks."""
