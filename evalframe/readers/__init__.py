"""One module per file format: a file in, an array that can be read in slices out."""
