# @package _global_
# How many snapshots do two sources need? From fewer than the elements to many
sources:
  count: 2
  separation_deg: 10
elements: 8
snr_db: [0, 10]
snapshots: [4, 10, 30, 100, 300]
trials: 500
estimators: [ml, ml_robust, tyler_music, music, root_music, esprit, fbss_music, capon, bartlett]
