# @package _global_
# Three sources of unequal power in impulsive noise, in sliding windows
defaults:
  - override /noise: impulsive

sources:
  count: 3
  power_db: [0, -6, -3]
elements: [16, 32]
snr_db: [0, 10]
trials: 500
estimators: [hankel_adaptive, hankel_l1, hankel_l2, matrix_pencil, hankel_music, fbss_music, root_music, esprit]
