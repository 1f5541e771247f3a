# Snapshots: maximum likelihood for Gaussian signals of any covariance
_target_: evalframe.doa.stochastic_ml
label: Stochastic ML
