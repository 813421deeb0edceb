# @package _global_
# Outcomes of clusters that overlap, with their number given.
defaults:
  - override /method/micl: default

replicates: ${preset:100,1}
methods: [micl, auto]

method:
  micl: {n_init: 8}
  auto: {n_init: 8}

experiment:
  name: outcomes
  # Two and three Gaussian clusters, three classes of binary items, and two clusters with weights.
  cases: ${preset:[two,three,classes,survey],[two]}
  n_rows: 600
  # How often the outcomes are drawn for each fit.
  draws: ${preset:10,1}
