# The paper's literal L2 search over a grid of angles, in plain NumPy
_target_: evalframe.doa.hankel_l2_grid
label: Hankel L2, grid
step_deg: 0.1
