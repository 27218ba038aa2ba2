"""How much of each read or document is in a corpus: the work of `scan` and of `filter`."""
