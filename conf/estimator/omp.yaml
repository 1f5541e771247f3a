# Snapshots: orthogonal matching pursuit
_target_: evalframe.doa.omp
label: OMP
