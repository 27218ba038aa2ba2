"""The stored result: plain Parquet and JSON on any fsspec store."""
