# @package _global_
# The methods compared on real data. Replicates differ only in the methods' seeds.
replicates: ${preset:3,1}
methods: [micl, sparse_kmeans, stepwise_forward]

experiment:
  name: benchmarks
  clusters: [known, chosen]
  # null is the number of known groups in each data set.
  known_clusters: null
  max_clusters: ${preset:6,3}
