# @package _global_
# The default prior beside the paper's, on the tables of experiment=scenarios.
defaults:
  - scenarios
  - _self_
  - override /method/micl: default

methods: [micl]

experiment:
  name: power
  scenarios: [2, 3, 4, 5]
