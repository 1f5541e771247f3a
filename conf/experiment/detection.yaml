# @package _global_
# How often are two sources counted right? Four counters against SNR, each before maximum likelihood
sources:
  count: 2
  known: false
  separation_deg: 10
angles: [-30, 30]
elements: 8
snr_db: [-15, -12, -9, -6, -3, 0, 3]
snapshots: 100
trials: 500
estimators: [mdl, aic, factor_test, plane_wave_test]
estimator:
  mdl: {_target_: evalframe.doa.ml, counter: mdl, label: MDL}
  aic: {_target_: evalframe.doa.ml, counter: aic, label: AIC}
  factor_test: {_target_: evalframe.doa.ml, counter: factor, label: Factor test}
  plane_wave_test: {_target_: evalframe.doa.ml, counter: test, label: Plane-wave test}
report:
  metric: count_rate
