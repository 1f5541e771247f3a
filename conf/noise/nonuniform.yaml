# Gaussian noise with a power for each element
_target_: evalframe.trials.Nonuniform
spread_db: 10 # of the last element's power over the first's
powers: null # or a list of relative powers, one for each element
