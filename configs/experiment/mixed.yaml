# @package _global_
# Measurements, counts and categories with missing cells, with the number of clusters chosen.
defaults:
  - override /method/micl: default

replicates: ${preset:20,1}

experiment:
  name: mixed
  n_rows: ${preset:600,300}
  # Relevant variables of each kind, and irrelevant ones in all.
  n_relevant: 3
  n_irrelevant: 40
  # The share of cells that are emptied, at random.
  missing: 0.15
  # Counts are declared through `kinds`, or left for the estimator to read as it would any number.
  counts: [declared, undeclared]
