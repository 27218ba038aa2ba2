"""Text, sizes and figures as people read them."""
