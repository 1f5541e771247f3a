# @package _global_
# Azimuth and elevation of two sources, from snapshots of a 5 x 8 array
defaults:
  - override /array: rectangular

array:
  rows: 5
sources:
  count: 2
elevations: [-40, 40]
elements: 40
snr_db: [-10, 0, 10]
snapshots: 50
trials: 300
estimators: [ml, music, capon, bartlett]
