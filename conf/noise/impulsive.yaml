# The paper's Bernoulli-Gaussian mixture: impulses hit single entries
_target_: evalframe.trials.Impulsive
probability: 0.1
impulse_variance: 200 # over the variance of the background
