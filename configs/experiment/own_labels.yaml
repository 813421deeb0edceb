# @package _global_
# The verdict of from_labels on slices of one cloud, alone and beside real groups.
defaults:
  - override /method/micl: default

replicates: ${preset:10,1}
methods: [auto]

method:
  micl: {n_init: 8}
  auto: {n_init: 8}

experiment:
  name: own_labels
  # The designs are in experiments/after/own_labels.py.
  cases: ${preset:[narrow_1_hand,narrow_1_kmeans,narrow_1_graph,narrow_3_hand,narrow_3_kmeans,narrow_3_graph,wide_1_hand,wide_1_kmeans,wide_1_graph,wide_3_hand,wide_3_kmeans,wide_3_graph,noise_1_hand,noise_1_kmeans,noise_1_graph,noise_3_hand,noise_3_kmeans,noise_3_graph,counts_1_hand,counts_1_kmeans,counts_1_graph,counts_3_hand,counts_3_kmeans,counts_3_graph,ratings_1_hand,ratings_1_kmeans,ratings_1_graph,ratings_3_hand,ratings_3_kmeans,ratings_3_graph],[narrow_3_hand]}
