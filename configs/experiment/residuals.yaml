# @package _global_
# The level and the power of the test of dependence within clusters.
defaults:
  - override /method/micl: default

replicates: ${preset:20,1}
methods: [micl, auto]

method:
  micl: {n_init: 8}
  auto: {n_init: 8}

experiment:
  name: residuals
  # The designs are in experiments/after/classes.py.
  cases: ${preset:[items,three_classes,ratings,rare_answers,missing,survey,measurements,counts,wide],[items]}
