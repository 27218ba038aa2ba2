"""`decontaminate` on a cluster, with everything on an S3 server."""

import io
import json

import pyarrow.parquet as pq
import pytest
from leaky import expected, found, generated, write_items, write_lines
from naive_items import Twin


@pytest.mark.full("spark")
def test_decontaminate_gives_the_same_matches_from_s3_to_s3(cluster, s3, tmp_path):
    client, home = s3[1], f"bucket/{cluster.engine}-decontaminate"
    items, documents = generated(1, count=300)
    corpus = write_lines(tmp_path / "train.jsonl", ({"text": text} for text in documents))
    client.put(str(corpus), f"{home}/train.jsonl")
    client.put(str(write_items(tmp_path / "quiz.jsonl", items)), f"{home}/quiz.jsonl")

    url = f"s3://{home}"
    places = ["-o", f"{url}/clean", "--report", f"{url}/report", "--scratch", f"{url}/scratch"]
    flags = ["--against", f"{url}/quiz.jsonl", "--shard-size", "10K", "--task-size", "20K"]
    (row,) = cluster.run("decontaminate", f"{url}/train.jsonl", *places, *flags).rows()

    wanted = expected(Twin(items), documents)
    matches = pq.read_table(io.BytesIO(client.cat_file(f"{home}/report/matches.parquet")))
    assert found(matches) == wanted
    assert int(row["documents"]) == len(wanted) > 50
    assert client.find(f"{home}/clean") == [f"{home}/clean/train.jsonl"]
    clean = client.cat_file(f"{home}/clean/train.jsonl").splitlines()
    assert [json.loads(line)["text"] for line in clean] == [
        text for number, text in enumerate(documents, 1) if str(number) not in wanted
    ]
    assert not client.find(f"{home}/scratch")
