# @package _global_
# The paper's UAV experiment, on your own copy of the data
dataset: uav
rf_chains: 4
faults:
  alpha_db: 10
trials: 5000
