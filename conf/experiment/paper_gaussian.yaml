# @package _global_
# The paper's simulation in white Gaussian noise
elements: [4, 8, 16, 32, 64, 128]
snr_db: [-5, 0, 5, 10]
trials: 5000
