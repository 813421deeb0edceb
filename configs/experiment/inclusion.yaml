# @package _global_
# The calibration of the inclusion probabilities, among strong and faint variables.
defaults:
  - override /method/micl: default

replicates: ${preset:20,1}
methods: [micl, auto]

method:
  micl: {n_init: 8}
  auto: {n_init: 8}

experiment:
  name: inclusion
  # The designs are in experiments/after/inclusion.py.
  cases: ${preset:[uniform,normal,fixed,few,many,few_rows,four_clusters,overlapping,items,missing,survey,heavy_tails],[uniform]}
