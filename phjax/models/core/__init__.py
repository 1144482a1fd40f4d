"""What every model shares: the interface, its parameters, its prior and the likelihood."""
