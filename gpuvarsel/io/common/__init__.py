"""What the formats and the tidying share: options, limits, notes, cells and names."""
