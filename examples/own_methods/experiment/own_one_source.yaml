# @package _global_
# Your estimator beside two built-in ones, for one source in your noise
defaults:
  - classic
  - override /noise: one_loud_chain

sources:
  count: 1
  separation_deg: null
estimators: [ml, music, phase_step]
