"""From files to batches of tokens: planning, reading and tokenising."""
