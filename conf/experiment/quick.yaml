# @package _global_
# A first look, in seconds: the estimators in impulsive noise
defaults:
  - override /noise: impulsive

elements: [8, 16, 32, 64]
snr_db: [0, 10]
trials: 200
estimators: [hankel_mixed, hankel_l2, hankel_l1, hankel_adaptive, matrix_pencil, hankel_music, fbss_music, max_energy, toeplitz_music]
note: Compare white noise, `evalframe run noise=gaussian`, with impulses, `evalframe run noise=impulsive`.
