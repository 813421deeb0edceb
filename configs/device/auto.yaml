# CUDA where there is a GPU, or else the CPU.
name: auto
