# @package _global_
# Two sources from uncorrelated to coherent, as a reflection is. A sweep, on snapshots
sources:
  count: 2
  separation_deg: 15
elements: 8
snr_db: [0, 10]
snapshots: 100
trials: 500
estimators: [ml, fbss_music, music, root_music, esprit, capon, bartlett]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sources.correlation: 0,0.9,0.99,1
