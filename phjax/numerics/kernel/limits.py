"""Where floats give out, for all of the kernel's methods."""

LATE = 1e-20  # once no phase survives with this probability, absorption is certain to the last bit
UNDERFLOW = 1e-290  # what underflow may take from an entry in one step, with 16 digits to spare
MAX_LOG_RATIO = 200.0  # of a derivative to its value, so that it stays finite
