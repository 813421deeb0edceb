# @package _global_
# The search on tables with many local optima, with the number of clusters known.
defaults:
  - override /method/micl: default

replicates: ${preset:10,2}

data:
  names: ${preset:[sorlie,lymphoma],[wine]}

method:
  micl:
    prior: paper

experiment:
  name: optima
  # The MICL to reach, under the paper's prior.
  targets: {sorlie: -62263.2, lymphoma: -311170.7, wine: -3715.7}
