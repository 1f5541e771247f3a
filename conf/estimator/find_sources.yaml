# Not from the paper: what `evalframe estimate` does, which counts on a poorly calibrated array too
_target_: evalframe.doa.find_sources
label: Find sources
