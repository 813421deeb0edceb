# @package _global_
# The methods compared on five simulated scenarios, with three clusters known.
replicates: ${preset:25,2}
methods: [micl, sparse_kmeans, stepwise_forward, stepwise_backward]

experiment:
  name: scenarios
  scenarios: [1, 2, 3, 4, 5]
  # Add or change one with, for example, experiment.designs.2.n_rows=60.
  designs:
    "1": {n_rows: 30, n_relevant: 5, n_variables: 25, separation: 0.6}
    "2": {n_rows: 30, n_relevant: 5, n_variables: 25, separation: 1.7}
    "3": {n_rows: 300, n_relevant: 5, n_variables: 25, separation: 1.7}
    "4": {n_rows: 300, n_relevant: 5, n_variables: 100, separation: 1.7}
    "5": {n_rows: 300, n_relevant: 50, n_variables: 500, separation: 1.7}
  # As in the paper, the stepwise searches skip scenarios with more variables than this.
  max_variables:
    stepwise_forward: 100
    stepwise_backward: 25
