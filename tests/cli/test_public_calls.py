"""What a command does, a program can do through the public names."""

import ast
import io
import os
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import ROOT, write_reads

import sketchbound
from sketchbound import InputError, pipelines
from sketchbound.analysis import spectrum, top
from sketchbound.report import report_files


def private_uses(source):
    """Those that the contract in pyproject.toml cannot see."""
    public = {"sketchbound": sketchbound.__all__, "sketchbound.pipelines": pipelines.__all__}
    of_argparse = {"_actions", "_option_string_actions", "_AppendAction"}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module in public:
            yield from (one.name for one in node.names if one.name not in public[node.module])
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("sketchbound.pipelines."):
            yield node.module
        elif isinstance(node, ast.Attribute):
            owner, name = ast.unparse(node.value), node.attr
            if owner in public and name not in public[owner]:
                yield name
            is_private = name.startswith("_") and not name.endswith("__")
            if is_private and owner not in ("self", "os") and name not in of_argparse:
                yield name


def test_the_commands_use_no_private_name():
    sources = [path.read_text() for path in (ROOT / "cli").glob("*.py")]
    assert [name for source in sources for name in private_uses(source)] == []
    planted = "from sketchbound.pipelines import jars; result._stored; sketchbound.store"
    assert list(private_uses(planted)) == ["jars", "_stored", "store"]


@pytest.mark.parametrize(
    ("command", "output", "reason"),
    [
        ("top", "file/a.csv", "cannot be written"),
        ("top", "a.txt", "must end in"),
        ("top", "DIR/exact.parquet", "is part of a result"),
        ("spectrum", "file/a.csv", "cannot be written"),
        ("spectrum --histo", "DIR/manifest.json", "is part of a result"),
        ("report", "file/a.html", "cannot be written"),
        ("report", "taken.html", "cannot be written"),
        ("query t1", "a.txt", "must end in"),
    ],
)
def test_an_output_is_refused_before_the_work(
    cli, zipf_result, monkeypatch, command, output, reason
):
    for module, work in ((top, "top"), (spectrum, "spectrum"), (report_files, "gather_report")):
        monkeypatch.setattr(module, work, None)
    monkeypatch.setattr(sketchbound.Result, "query", None)
    Path("file").touch()
    Path("taken_data").touch()
    name, *rest = command.split()
    output = output.replace("DIR", str(zipf_result[0]))
    cli(name, zipf_result[0], *rest, "-o", output).refused(reason)
    assert sorted(os.listdir()) == ["file", "taken_data"]


def test_tables_are_written_to_a_path_or_a_stream_and_never_over_an_input(tmp_path):
    table, path = pa.table({"token": ["=a"], "count": [2]}), tmp_path / "rows.csv"
    sketchbound.write_tables(table, path)
    assert path.read_text() == 'token,count\n"\'=a",2\n'
    sketchbound.write_tables(iter([table, table]), stream := io.BytesIO())
    assert stream.getvalue() == b"token\tcount\n=a\t2\n=a\t2\n"
    with pytest.raises(InputError, match="binary stream"):
        sketchbound.write_tables(table, io.StringIO())
    sketchbound.check_output(path)
    with pytest.raises(InputError, match="would be written over"):
        sketchbound.check_output(path, inputs=tmp_path)


@pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")
def test_a_result_gives_what_the_commands_print(cli, zipf_result):
    folder, corpus, _ = zipf_result
    result = sketchbound.open(folder)
    assert cli("info", folder).ok().out.startswith(result.summary() + "\n")
    assert result.inputs().to_pylist() == [{"name": str(corpus), "format": "text"}]
    printed = cli("spectrum", folder, "--histo").ok()
    assert printed.out == result.histo(Path("a.histo")) == Path("a.histo").read_text() != ""
    assert result.spectrum().schema.metadata[b"statement"].decode() in printed.err
    result.report(Path("page.html"))
    assert pq.read_table("page_data/summary.parquet")["tokens"].to_pylist() == [60_000]


@pytest.mark.parametrize(("reads", "is_hinted"), [(60, True), (5, False)])
def test_many_short_records_are_taken_for_reads(cli, reads, is_hinted):
    write_reads(Path("in.fa"), reads)
    assert ("both strands" in cli("build", "in.fa", "-o", "out").ok().err) == is_hinted


def test_an_unknown_engine_is_refused():
    with pytest.raises(InputError, match="did you mean 'flink'"):
        pipelines.assemble_job_server("flnk")
