# Rank-1 Hankel fit in the L2 norm: maximum likelihood in white Gaussian noise
_target_: evalframe.doa.hankel_l2
label: Hankel L2
