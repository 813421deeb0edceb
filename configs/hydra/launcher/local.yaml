# Rehearses a Slurm sweep on this machine. Every job starts at once.
defaults:
  - submitit_local

cpus_per_task: 1
timeout_min: 120
