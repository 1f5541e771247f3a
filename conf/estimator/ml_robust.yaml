# Not from the paper: as ml, with a noise law that is learnt from the residuals
_target_: evalframe.doa.ml_robust
label: Robust ML
