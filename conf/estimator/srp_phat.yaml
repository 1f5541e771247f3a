# Wideband: the steered response power with the phase transform
_target_: evalframe.doa.srp_phat
label: SRP-PHAT
