"""The readers of Parquet and Arrow, and the writers that copy chosen rows of them unchanged."""
