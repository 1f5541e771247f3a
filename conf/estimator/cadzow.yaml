# Cadzow's iteration between rank K and Hankel structure
_target_: evalframe.doa.cadzow
label: Cadzow
