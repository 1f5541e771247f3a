"""A dataset's descriptor: finding, reading and checking it."""
