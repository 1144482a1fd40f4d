"""A result's figures, and the HTML report of them."""
