# A random gain on each element
_target_: evalframe.trials.GainError
std_db: 1
