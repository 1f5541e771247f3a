# @package _global_
# A level circle, which sees all around
array:
  kind: circular
  radius: null # in wavelengths; null puts neighbours spacing apart
sector: null
angles: null
