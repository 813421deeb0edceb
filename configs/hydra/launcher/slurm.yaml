# A Slurm job array. Add hydra.launcher.partition=NAME, and hydra.launcher.gpus_per_node=1 for CUDA.
defaults:
  - submitit_slurm

cpus_per_task: 1
mem_gb: 8
timeout_min: 120
# A job that runs out of time is queued again, and resumes from its finished units.
max_num_timeout: 3
array_parallelism: 64
