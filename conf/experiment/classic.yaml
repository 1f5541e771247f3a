# @package _global_
# The textbook comparison: two sources in white noise, and RMSE against SNR
sources:
  count: 2
  separation_deg: 10
angles: [-30, 30]
elements: 8
snr_db: [-10, -5, 0, 5, 10, 15, 20]
snapshots: 100
trials: 500
estimators: [ml, music, root_music, esprit, capon]
report:
  metric: rmse
