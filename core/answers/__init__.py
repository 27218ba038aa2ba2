"""Answering queries: a counted corpus and query strings go in, and intervals come out."""
