"""An output that cannot be written is refused before any work."""

import os

import pytest
from support import run_command

UNWRITABLE = ["file/a.csv", "dangling/a.csv", "a" * 300 + ".csv", "/proc/none/a.csv"]


@pytest.mark.parametrize("output", [*UNWRITABLE, "http://127.0.0.1:1/a.csv"], ids=lambda o: o[:12])
@pytest.mark.parametrize(
    "command", ["scan DIR absent", "query DIR --queries absent", "list DIR -n 1 --inputs absent"]
)
def test_it_is_refused_before_the_input_is_looked_at(cli, zipf_result, tmp_path, command, output):
    (tmp_path / "file").touch()
    os.symlink("nowhere", "dangling")
    words = [zipf_result[0] if word == "DIR" else word for word in command.split()]
    cli(*words, "-o", output).refused(output, "cannot be written")
    assert sorted(os.listdir()) == ["dangling", "file"]


def test_trying_leaves_nothing_and_the_longest_name_will_do(cli, zipf_result):
    cli("scan", zipf_result[0], "absent", "-o", "new/folder/a.csv").refused("absent")
    cli("query", zipf_result[0], "t1", "-o", name := "a" * 251 + ".csv").ok()
    assert os.listdir() == [name]


@pytest.mark.slow
def test_on_s3(s3, zipf_result):
    environment, client = s3
    query = ["query", zipf_result[0], "--queries", "absent", "-o"]
    run_command(*query, "s3://no-bucket/a.csv", env=environment).refused("cannot be written")
    run_command(*query, "s3://bucket/tried/a.csv", env=environment).refused("absent")
    assert not client.find("bucket/tried")
