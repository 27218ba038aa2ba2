"""Loads folders with the libraries that users have, and prints their rows; or first saves two."""

import json
import sys

import datasets
import duckdb
import pandas as pd
import polars as pl
import pyarrow.dataset


def rows_in(top):
    saved = datasets.load_from_disk(f"{top}/saved")
    query = f"select * from read_parquet('{top}/parquet/**') order by day, text"
    return {
        "pyarrow": pyarrow.dataset.dataset(f"{top}/parquet").to_table().to_pylist(),
        "pyarrow, JSON": pyarrow.dataset.dataset(f"{top}/jsonl", format="json")
        .to_table()
        .to_pylist(),
        "pandas": pd.read_parquet(f"{top}/parquet").to_dict("records"),
        "Polars": pl.read_parquet(f"{top}/parquet").to_dicts(),
        "Polars, JSON": pl.scan_ndjson(f"{top}/jsonl").collect().to_dicts(),
        "DuckDB": duckdb.sql(query).df().to_dict("records"),
        "datasets": datasets.load_dataset(f"{top}/parquet", split="train").to_list(),
        "datasets, JSON": datasets.load_dataset(f"{top}/jsonl", split="train").to_list(),
        "datasets, hub": datasets.load_dataset(f"{top}/hub", "en", split="train").to_list(),
        "datasets, saved": saved.to_list(),
        "datasets, splits": datasets.load_from_disk(f"{top}/splits")["test"].to_list(),
        "fingerprint": saved._fingerprint,
    }


if __name__ == "__main__":
    if sys.argv[1] == "save":
        pages = datasets.Dataset.from_dict({"text": sys.argv[2:]})
        pages.save_to_disk("saved", num_shards=len(pages))  # so that some are left empty
        datasets.DatasetDict(train=pages, test=pages.select(range(4))).save_to_disk("splits")
    else:
        print(json.dumps(list(map(rows_in, sys.argv[1:]))))
