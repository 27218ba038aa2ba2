"""Telling which reads came from a host: the judge of `deplete`."""
