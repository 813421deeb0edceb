# @package _global_
# Full covariances on simulated tables, and beside diagonal ones on real data.
defaults:
  - override /method/micl: default

replicates: ${preset:20,1}

data:
  names: ${preset:[crabs,banknote,olive,iris,wine,cancer],[wine]}

experiment:
  name: correlated
  designs: [tilted, minor_axis, cloud]
  n_rows: ${preset:400,200}
  # Seeds for each real data set.
  data_replicates: ${preset:5,1}
  # The real data sets whose number of clusters is chosen. For the others it is given.
  choose_clusters: [crabs, banknote]
