# @package _global_
# The estimator on a file of your own: data.path=FILE, and its arguments under method.micl.
defaults:
  - override /data: file
  - override /method/micl: default

experiment:
  name: fit
