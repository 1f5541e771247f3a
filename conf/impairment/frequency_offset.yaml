# A steady advance of the phase from window to window, at a random rate
_target_: evalframe.trials.FrequencyOffset
std_deg: 5 # of the advance from one window to the next
