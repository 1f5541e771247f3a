"""The driver's loop: which trials are missing, and how many of them make a task."""
