# @package _global_
# The wideband estimators on real recordings of one to three sounds, which are downloaded once
dataset: respeaker
trials: 1 # a trial is a whole recording
estimators: [tf_vote, wideband_music, srp_phat, cssm, ml]
report:
  metric: ospa
