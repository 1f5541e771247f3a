# A uniform line, as in the paper
kind: line
