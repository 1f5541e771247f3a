# Matrix pencil: the shift between the halves of the first right singular vectors
_target_: evalframe.doa.matrix_pencil
label: Matrix pencil
