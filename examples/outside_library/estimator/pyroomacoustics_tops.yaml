# TOPS from the pyroomacoustics library, on a grid
_target_: pyroomacoustics_tops.estimate
label: TOPS
takes: {schedule: wideband}
step_deg: 1.0
