"""The two passes over a corpus, as plain objects that any engine can drive."""
