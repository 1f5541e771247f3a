# @package _global_
# The rivals with a weaker reflection beside the source
defaults:
  - rivals

impairments:
  second_path:
    amplitude: 0.3
    offset_deg: 10
