# @package _global_
# The permutation test on tables without clusters, and once on each real data set.
defaults:
  - override /method/micl: default

replicates: ${preset:30,1}

data:
  names: ${preset:[wine,coffee,golub],[wine]}

experiment:
  name: significance
  # The columns of `correlated` are dependent, so the test should reject although it has no clusters.
  noises: [student_t, log_normal, rounded, correlated]
  # The test is exact whatever the size and the search, so both are kept small.
  n_rows: 60
  n_variables: 10
  noise_starts: 4
  noise_permutations: 19
  data_permutations: ${preset:49,19}
