"""The peer for text: exact n-gram counts in DuckDB, on two threads, written to Parquet.

It knows only ASCII letters, which saves it work.
"""

import sys

import duckdb

PARAGRAPHS = """(select unnest(string_split(text, chr(10) || chr(10))) as text
    from read_json($path, format = 'newline_delimited', columns = {'text': 'varchar'},
        maximum_object_size = 33554432))"""
QUERY = """
copy (
    select gram, count(*) as count
    from (
        select unnest(list_transform(range(1, len(words) - {n} + 2), lambda i: {joined})) as gram
        from (
            select regexp_extract_all(lower(text), '[a-z0-9]+(?:''[a-z0-9]+)*') as words
            from {source}
        )
    )
    group by gram
) to 'duckdb.parquet'
"""

if __name__ == "__main__":
    path, n = sys.argv[1], int(sys.argv[2])
    joined = " || ' ' || ".join(f"words[i + {at}]" for at in range(n))
    query = QUERY.format(n=n, joined=joined, source=PARAGRAPHS)
    duckdb.connect(config={"threads": 2}).execute(query, {"path": path})
