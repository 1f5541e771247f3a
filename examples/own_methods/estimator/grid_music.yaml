# MUSIC on a grid, for any array and number of sources
_target_: own_methods.grid_music
label: MUSIC on a grid
takes:
  schedule: snapshots
step_deg: 0.1
