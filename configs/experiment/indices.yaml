# @package _global_
# The bootstrap test of fit_indices: how often it rejects at the 5% level, and its time.
defaults:
  - override /method/micl: default

replicates: ${preset:200,1}
methods: [micl, auto]

method:
  micl: {n_init: 8}

experiment:
  name: indices
  cases: ${preset:[two_classes,three_classes,holes,one_gaussian,two_gaussians,selected,automatic],[two_classes]}
  designs:
    two_classes: {n_rows: 500, n_variables: 6, n_relevant: 6, n_components: 2, shift: 0.6, form: binary}
    three_classes: {n_rows: 500, n_variables: 9, n_relevant: 9, n_components: 3, shift: 0.6, form: binary}
    holes: {n_rows: 300, n_variables: 6, n_relevant: 6, n_components: 2, shift: 0.6, form: binary, holes: 0.15}
    one_gaussian: {n_rows: 200, n_variables: 4, n_relevant: 4, n_components: 1, shift: 0.0, form: continuous}
    two_gaussians: {n_rows: 300, n_variables: 4, n_relevant: 4, n_components: 2, shift: 0.7, form: continuous}
    selected: {n_rows: 200, n_variables: 20, n_relevant: 4, n_components: 2, shift: 1.0, form: continuous}
    automatic: {n_rows: 200, n_variables: 20, n_relevant: 4, n_components: 2, shift: 1.0, form: continuous, method: auto}
  n_bootstrap: ${preset:39,19}
  # Each of these is timed once, for the test of its true number against one more.
  timed: ${preset:[two_classes,three_classes,two_gaussians],[two_classes]}
  timed_bootstrap: ${preset:99,19}
  # The Python of an environment that has StepMix, and the starts of each of its fits.
  python: null
  peer_starts: 1
