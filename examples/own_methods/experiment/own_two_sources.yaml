# @package _global_
# Your MUSIC beside the built-in one, in the textbook's scene; try array=circular
defaults:
  - classic

estimators: [ml, music, grid_music]
