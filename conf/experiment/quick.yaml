# @package _global_
# A first look, in seconds: the estimators in impulsive noise
defaults:
  - override /noise: impulsive

elements: [8, 16, 32, 64]
snr_db: [0, 10]
trials: 200
note: Compare white noise, `evalframe run noise=gaussian`, with impulses, `evalframe run noise=impulsive`.
