"""The search for the poles of a sum of exponentials, by variable projection."""
