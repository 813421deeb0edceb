# @package _global_
# The bias, coverage and level of the odds of membership, on overlapping classes.
defaults:
  - override /method/micl: default

replicates: ${preset:100,1}
methods: [micl, auto]

method:
  micl: {n_init: 8}
  auto: {n_init: 8}

experiment:
  name: odds
  # The designs are in experiments/after/classes.py.
  cases: ${preset:[items,three_classes,missing,survey,measurements,wide],[items]}
