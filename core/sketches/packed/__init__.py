"""The packed sketch: one very wide row, of which only the occupied cells are kept."""
