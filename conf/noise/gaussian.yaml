# White Gaussian noise
_target_: evalframe.trials.Gaussian
