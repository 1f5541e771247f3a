"""A user's own functions: finding, identifying and shipping them."""
