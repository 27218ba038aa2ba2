"""The tokenisers, which turn a format's letters or text into hashed k-mers, n-grams or lines."""
