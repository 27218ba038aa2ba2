"""From a counted corpus and query strings to intervals."""
