# @package _global_
# The coverage of the profiles' intervals, on overlapping classes whose number is given.
defaults:
  - override /method/micl: default

replicates: ${preset:100,1}
methods: [micl, auto]

method:
  micl: {n_init: 8}
  auto: {n_init: 8}

experiment:
  name: profiles
  # The designs are in experiments/after/classes.py.
  cases: ${preset:[items,three_classes,ratings,rare_answers,missing,survey,measurements,counts,wide],[items]}
