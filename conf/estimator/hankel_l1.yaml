# Rank-1 Hankel fit in the L1 norm: robust to impulsive noise and dead elements
_target_: evalframe.doa.hankel_l1
label: Hankel L1
