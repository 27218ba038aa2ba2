"""What two corpora share, and how well an assembly agrees with its reads."""
