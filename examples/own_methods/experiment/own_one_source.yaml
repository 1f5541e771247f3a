# @package _global_
# Your estimator beside two built-in ones, in your noise
defaults:
  - override /noise: one_loud_chain

elements: [8, 16, 32]
snr_db: [0, 10]
estimators: [hankel_l2, hankel_l1, phase_step]
