# @package _global_
# Your MUSIC beside the built-in one, on snapshots of two sources; try array=circular
elements: 8
snapshots: 100
sources:
  count: 2
snr_db: [0, 10]
estimators: [music, ml, grid_music]
