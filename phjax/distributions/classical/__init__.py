"""Laws with closed forms, and splices of them."""
