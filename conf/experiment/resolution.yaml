# @package _global_
# How close can two sources be? A sweep over their separation, in sliding windows
sources:
  count: 2
angles: [-20, 20]
elements: 32
snr_db: [0, 10]
trials: 500
estimators: [hankel_l2, hankel_l1, matrix_pencil, hankel_music, fbss_music, root_music, esprit, max_energy]
report:
  metric: resolved_rate

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sources.separation_deg: 0.5,1,2,3,5,8
