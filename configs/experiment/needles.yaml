# @package _global_
# The paper's three clusters in a few columns at random places, with their number chosen.
defaults:
  - override /method/micl: default

replicates: ${preset:20,1}

experiment:
  name: needles
  designs:
    - {n_rows: 300, n_relevant: 5, n_variables: "${preset:2000,200}", separation: 1.7}
    - {n_rows: 200, n_relevant: 10, n_variables: "${preset:5000,500}", separation: 1.7}
    - {n_rows: 300, n_relevant: 10, n_variables: "${preset:20000,1000}", separation: 1.7}
