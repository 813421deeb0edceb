"""Real data sets: the paper's five, any CSV of the data folder by name, or a user's file."""

from experiments.data.dataset import Dataset, digests
from experiments.data.load import load_all, load_named, refuse_own_data

__all__ = ["Dataset", "digests", "load_all", "load_named", "refuse_own_data"]
