"""From the search of a subsample to a whole table, by passes that add up sufficient statistics."""
