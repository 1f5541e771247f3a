# Fill in each ??? from your copy of the data. Paths are relative to this file.
# The paper gives only the array's size, the azimuth, and that three elements are dead.
name: uav
description: The paper's UAV hover on a 5 x 8 array; the data is not included, so you need a copy
spacing: ??? # between the elements of a row, in wavelengths
dead: ??? # the three dead elements as [row, column] pairs, counted from 0
calibration: ??? # a reference, or phases_deg, as below; null if the data is already calibrated
# calibration: {path: reference.hdf5, angle_deg: 0}
# calibration: {samples: [0, 100], angle_deg: 0}
# calibration: {phases_deg: [[0, 12.5, ...], ...]}
recordings:
  - name: hover
    path: ??? # the recording: a RENEW Sounder trace, a MAT-file, HDF5, NumPy, ...
    angle_deg: -9.64
    # elevation_deg: 20 # if it is known: a row then sees asin(sin(azimuth) cos(elevation))
    #
    # For an array of channel estimates, say which and name its axes:
    # variable: H
    # axes: [row, column, sample]
    #
    # For a Sounder trace, or any file with one axis of ports, lay out the 5 rows of 8:
    # ports: [[0, 1, 2, 3, 4, 5, 6, 7], ...] # null for an element that was not recorded
    # polarisation: A # Sounder with two channels a radio; ports then counts radios
    # variable: pilot0 # Sounder with several pilot slots
