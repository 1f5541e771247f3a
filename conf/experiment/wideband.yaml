# @package _global_
# The wideband methods on two sources, over a band of 40% of its centre
sources:
  count: 2
  separation_deg: 25
angles: [-40, 40]
elements: 8
spacing: 0.4 # at the centre, so that the top of the band does not alias
bandwidth: 0.4
bins: 16
snapshots: 10
snr_db: [-10, -5, 0, 5, 10, 20]
trials: 200
estimators: [ml, cssm, wideband_music, srp_phat]
report:
  metric: rmse
