# @package _global_
# The rivals with two dead elements; try faults.mode=mask
defaults:
  - rivals

faults:
  dead: [1, 5]
