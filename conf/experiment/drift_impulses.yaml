# @package _global_
# The rivals under phase drift and impulses together
defaults:
  - phase_drift
  - override /noise: impulsive
