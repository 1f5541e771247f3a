# @package _global_
# The rivals under impulses that hit whole windows
defaults:
  - rivals
  - override /noise: impulsive_windows
