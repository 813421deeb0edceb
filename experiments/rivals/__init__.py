"""The two methods that the paper compares with, written from their published descriptions."""
