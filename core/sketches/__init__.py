"""The sketches, and the table layout that they share."""
