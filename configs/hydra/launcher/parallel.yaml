# One machine: a job on each core. With fewer jobs at once, each gets a larger share of the cores.
defaults:
  - joblib

n_jobs: -1
batch_size: 1
