# @package _global_
# EM for a given model. method.micl.estimate is mle, or map for the posterior mode.
defaults:
  - override /data: file
  - override /method/micl: default

experiment:
  name: refit
  # The folder of an earlier run. It supplies the data, and the keys below, where they are not given.
  source: null

method:
  micl:
    n_components: ${preset:null,3}
    support: ${preset:null,all}
    prior: null
    kinds: null
    covariance: null
