"""One module for each impairment: a departure of the signal from the paper's model."""
