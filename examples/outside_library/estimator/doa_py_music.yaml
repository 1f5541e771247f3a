# MUSIC from the doa-py library, on a grid
_target_: doa_py_music.estimate
step_deg: 0.1
