"""From a format's letters or text to hashed k-mers, n-grams or lines."""
