# Isotropic Laplace noise, under which hankel_l1 is maximum likelihood
_target_: evalframe.trials.Laplace
