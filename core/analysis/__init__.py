"""What a result says about the corpus as a whole, and about itself."""
