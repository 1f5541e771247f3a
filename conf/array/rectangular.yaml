# @package _global_
# An upright grid that faces broadside; elements counts all of it
array:
  kind: rectangular
  rows: null # null is the grid that is nearest to a square
