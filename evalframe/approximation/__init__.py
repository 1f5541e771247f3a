"""What ``evalframe approximate`` works out: the fit of a matrix or a series in a file."""
