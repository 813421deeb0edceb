# @package _global_
# Independent Gaussian columns, with the number of clusters chosen.
defaults:
  - override /method/micl: default

replicates: ${preset:20,2}

experiment:
  name: noise
  # The two largest tables cost seconds a fit, so they get fewer replicates.
  sizes:
    - {n_rows: 30, n_variables: 25}
    - {n_rows: 200, n_variables: 100}
    - {n_rows: 1000, n_variables: 50}
    - {n_rows: 40, n_variables: "${preset:3000,300}"}
    - {n_rows: 100, n_variables: "${preset:20000,500}", most_replicates: "${preset:10,1}"}
    - {n_rows: 500, n_variables: "${preset:5000,200}", most_replicates: "${preset:10,1}"}
