# @package _global_
# Wide tables of random sizes and forms: does auto lose to a simple method, or invent a gap?
replicates: ${preset:30,1}
methods: [auto]

experiment:
  name: random_designs
  # Names from experiments/auto/design_tables.py. If there are none, all.
  cases: ${preset:[],[replicates]}
  most_cells: ${preset:1000000,10000}
