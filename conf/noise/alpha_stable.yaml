# Isotropic alpha-stable noise, which has no variance
_target_: evalframe.trials.AlphaStable
alpha: 1.5 # 1 is Cauchy and 2 Gaussian; SNR is against the Gaussian of the same scale
