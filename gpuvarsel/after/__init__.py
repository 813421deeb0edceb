"""What follows a clustering: fit indices, profiles, residuals, outcomes, odds and panels."""
