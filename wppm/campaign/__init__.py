"""Many patterns, one archive."""
