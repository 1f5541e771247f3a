# @package _global_
# A uniform line, as in the paper
array:
  kind: line
