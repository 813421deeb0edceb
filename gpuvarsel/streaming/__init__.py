"""Tables that are larger than memory: search on an excerpt, then correct it with whole passes."""
