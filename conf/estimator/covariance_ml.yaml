# Snapshots: maximum likelihood for uncorrelated sources, even more than elements
_target_: evalframe.doa.covariance_ml
label: Covariance ML
