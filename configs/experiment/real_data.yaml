# @package _global_
# Known groups, with their number given. Replicates differ only in their seeds.
defaults:
  - override /method/micl: default

replicates: ${preset:5,1}
methods: [micl, kmeans, gaussian_mixture, sparse_kmeans]

data:
  # All but the first five are read from NAME.csv in the folder that GPUVARSEL_DATA names.
  names: >-
    ${preset:[banknote,coffee,wine,cancer,golub,lymphoma,sorlie,colon,srbct,glioma,
    olive,wine27,crabs,iris,thyroid,diabetes],[wine,cancer]}

experiment:
  name: real_data
  # Starts of scikit-learn's k-means and Gaussian mixture.
  baseline_starts: ${preset:50,5}
