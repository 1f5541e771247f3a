# A Bernoulli-Gaussian mixture whose impulses hit a whole window
_target_: evalframe.trials.ImpulsiveWindows
probability: 0.1
impulse_variance: 200 # over the variance of the background
