"""From a descriptor to measurement matrices: files, snapshots, lines, calibration, windows."""
