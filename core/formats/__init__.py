"""A reader for each file format, and the table that recognises them."""
