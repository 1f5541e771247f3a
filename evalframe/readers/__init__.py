"""A file in, an array that can be read in slices or a table with named columns out."""
