# @package _global_
# Do errors of calibration count as sources? The method of `evalframe estimate` and two counters
defaults:
  - override /noise: nonuniform

sources:
  count: 2
  known: false
  separation_deg: 35
angles: [-30, 30]
elements: 8
snr_db: [-15, -5, 5, 15, 25]
snapshots: 1000
trials: 100
noise:
  spread_db: 4
impairments:
  gain_error:
    std_db: 0.5
  phase_error:
    std_deg: 5
estimators: [find_sources, mdl, plane_wave_test]
estimator:
  mdl: {_target_: evalframe.doa.root_music, counter: mdl, label: MDL}
  plane_wave_test: {_target_: evalframe.doa.root_music, counter: test, label: Plane-wave test}
