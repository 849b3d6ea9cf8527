"""From data in space and time to load vectors, with the ranges of those data."""
