# @package _global_
# BIC, ICL and MICL on two uniform clusters, which no Gaussian mixture fits exactly.
defaults:
  - well_specified
  - _self_

experiment:
  name: misspecified
  shape: uniform
