"""The complete list of frequent tokens: the sketch rules most out, and the rest are counted."""
