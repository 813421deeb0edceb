# @package _global_
# The coverage and the width of the interval of an outcome's share near 0.
defaults:
  - override /method/micl: default

replicates: ${preset:40,1}
methods: [micl]

method:
  micl: {n_init: 8}
  auto: {n_init: 8}

experiment:
  name: rare_outcomes
  # The designs are in experiments/after/classes.py.
  cases: ${preset:[items,three_classes,survey,measurements],[items]}
