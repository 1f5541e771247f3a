# @package _global_
# A tone of unknown frequency in Bluetooth packets, read by one switched receiver
schedule: bluetooth
signal: tone
spacing: 0.4
elements: [4, 8]
snr_db: [0, 10, 20]
trials: 500
estimators: [ml, ml_robust]
