"""Adding stored results together, without their corpora."""
