# @package _global_
# BIC, ICL and MICL on two Gaussian clusters, where the true model is among the candidates.
replicates: ${preset:100,2}
methods: [bic, icl, micl]

device:
  # The tables are too small to share among threads. Split the replicates among jobs.
  threads: 1

experiment:
  name: well_specified
  shape: gaussian
  # The paper's ε: the clusters are centred on ε and -ε.
  separations: [1.26, 1.05, 0.85]
  sizes: ${preset:[50,100,200,400,800],[50,200]}
  n_relevant: 2
  n_variables: 4
  max_clusters: 6
  # Starts of EM for each model, and the gain in log-likelihood per row at which it stops.
  em_starts: 5
  em_tolerance: 1.0e-4
