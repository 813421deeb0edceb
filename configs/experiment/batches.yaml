# @package _global_
# Tables with batches: simulated designs, and the bench's batches.csv. Real tables run in replicate 0.
# Each is also fitted with no batch label, and with one of pure noise.
replicates: ${preset:10,1}
methods: [auto]

experiment:
  name: batches
  designs: ${preset:[cells,tissues,bulk,needles,narrow,answers,cloud],[narrow]}
  # Which versions of the real tables to fit: all, unbalanced, both or neither.
  rows: ${preset:[all,unbalanced],[]}
  # Names from batches.csv. If there are none, all.
  tables: []
