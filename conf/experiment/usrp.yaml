# @package _global_
# The estimators for snapshots on real captures of four USRPs, which are downloaded once
dataset: usrp
snapshots: 50
trials: 20
estimators: [ml, ml_robust, bartlett, capon, music, root_music, tyler_music, fbss_music, coarray_music, esprit,
  sbl, spice, iaa, l1_svd, atomic_norm, omp, wsf, stochastic_ml, covariance_ml, ml_adaptive,
  find_sources]
