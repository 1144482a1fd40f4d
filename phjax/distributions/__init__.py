"""Laws of a loss, all on one interface."""
