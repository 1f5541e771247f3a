# Snapshots: covariance_ml, or stochastic_ml where sources are correlated; the default on sparse lines
_target_: evalframe.doa.ml_adaptive
label: Adaptive ML
