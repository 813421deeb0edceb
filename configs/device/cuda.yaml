# For another GPU than the first, add device.name=cuda:1.
name: cuda
