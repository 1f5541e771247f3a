# @package _global_
# A line with elements at listed multiples of spacing
array:
  kind: sparse
  places: [0, 1, 4, 6] # a minimum-redundancy array
