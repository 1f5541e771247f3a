# Isotropic Student-t noise: tails that fall as a power
_target_: evalframe.trials.StudentT
degrees_of_freedom: 3 # SNR is against the variance above 2, else against the squared scale
