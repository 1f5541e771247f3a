"""How many sources a recording holds and where, on an array that is not quite as described."""
