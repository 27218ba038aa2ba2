"""Copying the records that were chosen, byte for byte: what `filter` does with its verdicts."""
