# @package _global_
# Families that hold types, each with columns of its own, behind three continuous factors.
replicates: ${preset:5,1}
methods: [auto]

experiment:
  name: nested
  cases: ${preset:[equal,unequal],[equal]}
  forms: ${preset:[plain,counts],[plain]}
  # types has the number of types in each family.
  designs:
    equal: {n_rows: 270, types: [3, 3, 3]}
    unequal: {n_rows: 300, types: [4, 2, 1, 3]}
  n_variables: ${preset:1500,300}
