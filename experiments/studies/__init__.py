"""Studies of whether the answer can be trusted, with the estimator's default settings."""
