# Not from the paper: a Hankel fit that learns the noise, so that no norm need be chosen
_target_: evalframe.doa.hankel_adaptive
label: Hankel adaptive
