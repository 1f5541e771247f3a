"""The array and the schedule that a config, a descriptor or a file names."""
