# @package _global_
# The same table in other units, with the number of clusters chosen.
defaults:
  - override /method/micl: default

data:
  names: ${preset:[banknote,coffee,wine,cancer,golub],[wine]}

experiment:
  name: units
  priors: [adaptive, paper]
