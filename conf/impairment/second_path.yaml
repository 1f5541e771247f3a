# A weaker, coherent copy of the source from another angle
_target_: evalframe.trials.SecondPath
amplitude: 0.3 # over that of the direct path
offset_deg: 10 # added to the true angle
