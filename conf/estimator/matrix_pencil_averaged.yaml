# matrix_pencil on the Hankel matrix of the per-sensor means
_target_: evalframe.doa.matrix_pencil_averaged
label: Matrix pencil, averaged
