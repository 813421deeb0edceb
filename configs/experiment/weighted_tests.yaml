# @package _global_
# The level of the tests of outcomes under survey weights.
defaults:
  - override /method/micl: default

replicates: ${preset:50,1}
methods: [micl]

method:
  micl: {n_init: 8}
  auto: {n_init: 8}

experiment:
  name: weighted_tests
  # The designs are in experiments/after/weighted_tests.py.
  cases: ${preset:[none,chance,cluster,outcome,both,both_unequal],[both]}
