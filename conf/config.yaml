# A preset (experiment=NAME) changes these, and the command line wins over both.
defaults:
  - _self_
  - array: line
  - noise: gaussian
  - cluster: local
  - experiment: quick

# Simulated trials
elements: [8, 16, 32] # array sizes M
snr_db: [0, 10]
angles: [-60, 60] # true angle: uniform in [low, high], or one number
elevations: 0 # true elevation: one known number, or uniform in [low, high] and then estimated
sources:
  count: 1
  known: true # false: estimators are not told the count, which may then be 0
  separation_deg: null # between neighbours; null draws each from angles, a beamwidth apart
  angles_deg: null # fixed angles, one for each source
  power_db: 0 # relative to snr_db: one number, or one for each source
  correlation: 0 # between the sources' signals, from 0 to 1
  frequency: null # of a tone: one number, or uniform in [low, high]
  waveform: gaussian # of free signals: gaussian, bpsk, qpsk, or {_target_: my_file.my_function}
  range: null # in wavelengths from the array's centre; null is plane waves
bandwidth: null # of a wideband scene, as a share of the band's centre
bins: 16 # its frequencies, each of which has `snapshots` frames
impairments: {} # naming one turns it on: impairments.phase_drift.std_deg=5

# Recorded trials
dataset: null # a name in datasets/, or a descriptor's path; replaces the simulation
windows: snapshot # snapshot, aligned or recorded
lines:
  along: rows # rows or columns of a rectangular array
  combine: single # single: one line a trial; median: the median over all lines

# The array. Any kind also takes array.response, array.speed and array.frequency.
snapshots: null # N, or a list: all elements are read at once; null is sliding windows
schedule: null # a switched receiver: bluetooth, or the path of a table of element and time
signal: null # constant, tone or free; null is constant in sliding windows and free in snapshots
rf_chains: null # D; null is M // 2
spacing: 0.5 # wavelengths
sector: [-90, 90] # where estimators search, in degrees
faults:
  dead: null # indices of dead elements
  alpha_db: 10 # power of the noise that replaces them, over that of the healthy ones
  mode: noise # noise, mask or, for a dataset, recorded

estimators: [hankel_l2, hankel_l1, matrix_pencil, hankel_music, fbss_music, max_energy, toeplitz_music]
counter: null # with sources.known=false, how estimators find the number: test, mdl, aic or factor
estimator: {} # parameters by name: estimator.hankel_l1_grid.step_deg=0.5

trials: 200 # per cell
precision: null # stop a cell once its intervals are within this fraction of the mean
seed: 0
timeout_s: 600 # the longest that an estimator may take on one trial; null is no limit
output: null # null is outputs/<experiment>-<identity>
replace: [] # estimators whose stored results are discarded and computed again
note: null # a line printed after the table

sweep:
  in_step: [] # swept keys that advance together in place of forming a product
  skip_invalid: false # list the jobs that would be refused, and run the rest

report:
  metric: null # of the table and figures: rmse, ospa, time, ...; null is mae, or count_rate if sources.known is false
  select: {} # show only a part: report.select.snr_db=10
  gross_deg: 10 # an error above this is gross, and no success
