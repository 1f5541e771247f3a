# @package _global_
# The rivals when each window has a phase of its own
defaults:
  - rivals

impairments:
  incoherent_windows:
    spread_deg: 360
