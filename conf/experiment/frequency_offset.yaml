# @package _global_
# The rivals when the receiver is tuned beside the carrier
defaults:
  - rivals

impairments:
  frequency_offset:
    std_deg: 10
