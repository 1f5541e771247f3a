# @package _global_
# The paper's simulation with impulses in 20% of the entries
defaults:
  - override /noise: impulsive

noise:
  probability: 0.2
elements: [4, 8, 16, 32, 64, 128]
snr_db: [-5, 0, 5, 10]
trials: 2000
