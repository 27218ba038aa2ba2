"""Reading Parquet and Arrow, and writing chosen rows of them unchanged."""
