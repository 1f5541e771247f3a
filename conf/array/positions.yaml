# @package _global_
# Elements at any positions
array:
  kind: positions
  positions: null # [[x, y], ...] or [[x, y, z], ...] in wavelengths, or the path of such a table
sector: null
angles: null
