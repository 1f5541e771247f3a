# @package _global_
# Four sources on a nested line of 8; for more than it has elements, see many_sources
defaults:
  - override /array: nested

sources:
  count: 4
elements: 8
snr_db: [-10, 0, 10]
snapshots: [20, 200]
trials: 500
estimators: [ml, coarray_music, music, capon, bartlett]
