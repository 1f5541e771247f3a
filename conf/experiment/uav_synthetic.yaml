# @package _global_
# The protocol of the paper's UAV experiment, on a synthetic recording
dataset: uav_synthetic
rf_chains: 4
faults:
  alpha_db: 10
trials: 5000
note: The recording is synthetic, so this neither confirms nor refutes the paper's UAV result.
