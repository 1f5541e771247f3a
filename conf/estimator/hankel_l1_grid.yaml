# The paper's literal L1 search over a grid of angles, in plain NumPy: very slow
_target_: evalframe.doa.hankel_l1_grid
label: Hankel L1, grid
step_deg: 0.1
iterations: 30
