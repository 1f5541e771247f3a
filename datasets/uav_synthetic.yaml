# One plane wave in white noise at 20 dB, through receivers of unknown phase. The spacing, the SNR
# and the places of the dead elements are made up: this says nothing about the paper's real data.
name: uav_synthetic
description: A synthetic stand-in for the paper's UAV hover, generated on the spot
generate: uav # writes hover.npy to a temporary folder
axes: [row, column, sample]
spacing: 0.5
dead: [[0, 2], [2, 5], [3, 7]]
calibration:
  samples: [0, 1000]
  angle_deg: 0
recordings:
  - name: hover
    path: hover.npy
    samples: [1000, 6000]
    angle_deg: -9.64
