# Wideband: time-frequency voting, in evalframe's own variant
_target_: evalframe.doa.tf_vote
label: TF voting (our variant)
