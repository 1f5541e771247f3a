# @package _global_
# Every estimator for sliding windows but the grid searches, in white noise; try noise=impulsive
elements: [8, 32]
snr_db: [0, 10]
trials: 2000
estimators:
  - hankel_mixed
  - hankel_adaptive
  - hankel_l2
  - hankel_l1
  - cadzow
  - matrix_pencil
  - matrix_pencil_averaged
  - hankel_music
  - hankel_music_averaged
  - fbss_music
  - fbss_music_averaged
  - toeplitz_music
  - unit_modulus_music
  - root_music
  - esprit
  - max_energy
  - max_energy_median
