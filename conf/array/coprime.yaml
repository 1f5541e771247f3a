# @package _global_
# An extended coprime line, which can find more sources than it has elements
array:
  kind: coprime
