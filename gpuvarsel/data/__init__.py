"""A table that can be sampled and summed over, whether it is in memory or read in chunks."""
