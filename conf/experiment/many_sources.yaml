# @package _global_
# Nine sources on a nested line of 6 elements, which only the coarray can find
defaults:
  - override /array: nested

sources:
  count: 9
  separation_deg: 13
elements: 6
snr_db: [0, 10]
snapshots: [100, 300, 1000]
trials: 500
estimators: [coarray_music]
