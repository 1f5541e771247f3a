# @package _global_
# How much mutual coupling do the textbook methods bear, if they are not told of it? A sweep
defaults:
  - classic

snr_db: 10

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      impairments.mutual_coupling.strength: 0,0.02,0.05,0.1,0.2,0.3,0.4
