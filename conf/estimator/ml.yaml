# Not from the paper: least squares on any array and schedule, for coherent sources and tones too
_target_: evalframe.doa.ml
label: ML
