"""The sketches whose table is a full array of counters."""
