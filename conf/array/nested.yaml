# @package _global_
# A two-level nested line, which can find more sources than it has elements
array:
  kind: nested
