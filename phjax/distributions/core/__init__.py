"""What every law shares: the interface, batches, checks and adapters."""
