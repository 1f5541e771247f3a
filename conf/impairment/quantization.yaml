# Converters that round I and Q, after the noise
_target_: evalframe.trials.Quantization
bits: 1 # from 1, which keeps the signs, to 16
