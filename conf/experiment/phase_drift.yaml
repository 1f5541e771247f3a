# @package _global_
# The rivals when the source's phase drifts between windows
defaults:
  - rivals

impairments:
  phase_drift:
    std_deg: 10
