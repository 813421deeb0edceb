"""Carrying a model's clusters to a new cohort. ``driver`` has the stages in their order."""
