# @package _global_
# The rivals with gain and phase errors on each element
defaults:
  - rivals

impairments:
  gain_error:
    std_db: 2
  phase_error:
    std_deg: 20
