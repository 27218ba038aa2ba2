"""The peer for text: exact 2-gram counts in DuckDB, on two threads, written to Parquet.

It pairs words only within a line, and knows only ASCII letters, both of which save it work.
"""

import sys

import duckdb

QUERY = """
copy (
    select gram, count(*) as count
    from (
        select unnest(
            list_transform(range(1, len(words)), lambda i: words[i] || ' ' || words[i + 1])
        ) as gram
        from (
            select regexp_extract_all(lower(line), '[a-z0-9]+(?:''[a-z0-9]+)*') as words
            from read_csv($path, columns = {'line': 'varchar'}, delim = '\x01', quote = '',
                escape = '', header = false, auto_detect = false,
                strict_mode = false, ignore_errors = true)
        )
    )
    group by gram
) to 'duckdb.parquet'
"""

if __name__ == "__main__":
    duckdb.connect(config={"threads": 2}).execute(QUERY, {"path": sys.argv[1]})
