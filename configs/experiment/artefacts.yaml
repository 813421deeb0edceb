# @package _global_
# Surveys, holes, codes, repeated columns and blocks, in tables of random sizes.
replicates: ${preset:20,1}
methods: [auto]

experiment:
  name: artefacts
  # Names from experiments/auto/artefact_tables.py. If there are none, all.
  cases: ${preset:[],[survey_codes]}
