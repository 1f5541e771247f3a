# Gaussian noise with a power for each element
_target_: evalframe.trials.Nonuniform
spread_db: null # the last element's power over the first's; null is 10
powers: null # or a list of relative powers, one for each element
