# @package _global_
# The rivals in alpha-stable noise; try noise=student_t
defaults:
  - rivals
  - override /noise: alpha_stable
