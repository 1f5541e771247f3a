# @package _global_
# The wideband estimators on real recordings of one to three sounds, which are downloaded once
dataset: respeaker
trials: 1 # a trial is a whole recording
estimators: [tf_vote, wideband_music, srp_phat, cssm, ml]
estimator: # tf_vote counts the sources itself; for the others, the default test is far slower
  wideband_music: {counter: mdl}
  srp_phat: {counter: mdl}
  cssm: {counter: mdl}
  ml: {counter: mdl}
report:
  metric: ospa
