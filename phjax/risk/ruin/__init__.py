"""The probability of ruin, and the capital that holds it down."""
