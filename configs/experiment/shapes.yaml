# @package _global_
# The search against planted partitions, in tables of random shapes and kinds. Each table draws its
# prior, whether g is given, whether it is stored sparse, and its weights. A new seed draws new ones.
defaults:
  - override /method/micl: default

# The tables for each covariance.
replicates: ${preset:100,2}

experiment:
  name: shapes
  covariances: [diag, pooled, tied, full]
  most_cells: ${preset:2000000,100000}
  # Another version to fit the same tables: the root of a checkout, or a Python that has it installed.
  other_folder: null
  other_python: null
