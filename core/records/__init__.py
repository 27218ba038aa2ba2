"""The loop that reads, judges and copies records, for `filter`, `deplete` and `decontaminate`."""
