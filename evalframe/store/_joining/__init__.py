"""One lazy dataset from one or more stores: its swept dimensions, values and attributes."""
