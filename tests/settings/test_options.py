"""Wrong calls get one clear line and exit 2, and leave nothing behind."""

import dataclasses
import json
import os
from typing import get_type_hints

import pytest

from sketchbound import InputError
from sketchbound.cli.main import make_parsers
from sketchbound.conformal.calibration import BASELINES
from sketchbound.conformal.guarantees import GUARANTEES
from sketchbound.conformal.methods import METHODS
from sketchbound.display.sizes import parse_size
from sketchbound.pipelines.build_plan import BuildRequest
from sketchbound.settings import options
from sketchbound.settings.config_files import ready_configs, with_config
from sketchbound.settings.keywords import BuildSettings, QueryFileSettings, apply
from sketchbound.settings.options import IntervalOptions, RunOptions, SketchOptions, TokenOptions
from sketchbound.sketches.kinds import BUILDERS


@pytest.fixture
def files(tmp_path):
    contents = {"reads.fa": ">r\nACGTACGT\n", "text": "some words", "empty": "", "dots": "... !"}
    for name, content in contents.items():
        (tmp_path / name).write_text(content)
    return sorted(contents)


@pytest.mark.parametrize(
    ("arguments", "mention"),
    [
        ("missing.fa", "missing.fa: no such file"),
        ("reads.fa none*.fa", "none*.fa: no such file"),
        ("", "name the files"),
        ("empty", "nothing to count"),
        ("dots", "nothing to count"),
        ("reads.fa -k 9", "nothing to count"),
        ("text -k 3", "neither FASTA nor FASTQ"),
        ("reads.fa -k 0", "from 1 to 256"),
        ("reads.fa -k 257", "from 1 to 256"),
        ("reads.fa -k three", "not a whole number"),
        ("text --ngram 1000000000", "from 1 to 128"),
        ("text --depth 1e9", "from 1 to 32"),
        ("text --warmup 1e12", "--warmup must be"),
        ("text --seed -1", "--seed must be"),
        ("text --workers 0", "--workers must be"),
        ("text --alpha 95", "0.05 is 95%"),
        ("text --alpha nan", "--alpha must"),
        ("text -k 3 --lines", "only one of"),
        ("text -M 1G --width 9", "only one of"),
        ("text -M lots", "512M, 2GB or 1.5GiB"),
        ("text -M 5", "--memory must be"),
        ("text -M 1K --sketch packed", "at least 4KiB"),
        ("text --sketch packed --depth 3", "has one row"),
        ("text --sketch cms --min-count 2", "only with --sketch packed"),
        ("text --depth 3 --error-rate 0.01", "only with --sketch packed, not cu"),
        ("text --error-rate 1/0", "such as 0.01 or 1/256"),
        ("text --error-rate 5", "from 1e-07 to 0.5"),
        ("text --error-rate nan", "from 1e-07 to 0.5"),
        ("text --error-rate 0.1 --width 9", "only one of"),
        ("text --min-count 0", "--min-count must be"),
        ("text -C", "-C applies only with -k"),
        ("reads.fa -C --alphabet protein", "DNA strands"),
        ("text --sketch cmz", "did you mean 'cms'"),
        ("text --widht 5", "did you mean '--width'"),
        ("text --sketch cs --method bayes", "models the counters"),
        ("text --guarantee queries", "--queries FILE"),
        ("text --queries missing", "missing: no such file"),
        ("text --master host:1", "need --runner"),
        ("text --config none.toml", "the ready ones are"),
        ("nosuch://bucket/x", "nosuch"),
        ("text -- --direct_running_mode=multi_threading", "can lose data"),
        ("text -- --job_nam=x", "did you mean 'job_name'"),
        ("text -- --runner=DataflowRunner", "direct, flink or spark"),
    ],
)
def test_wrong_builds(cli, files, arguments, mention):
    cli("build", "-o", "deep/out", *arguments.split()).refused(mention)
    assert sorted(os.listdir()) == files


@pytest.mark.parametrize(
    ("arguments", "mention"),
    [
        ("", "COMMAND"),
        ("biuld", "did you mean 'build'"),
        ("build text", "-o"),
        ("query DIR", "either tokens or --queries"),
        ("query DIR t1 -o out.xlsx", ".parquet, .csv or .tsv"),
        ("query DIR t1 --guarantee queries", "build with --queries"),
        ("query DIR t1 -o DIR/intervals.parquet", "is part of a result"),
        ("top DIR -n 0", "-n must be"),
        ("size DIR --length 0.5", "at least 1"),
        ("report DIR -o page.pdf", ".html"),
        ("reproduce sars-cov-2 --small", "--data"),
        ("reproduce zpif", "the ready ones are"),
    ],
)
def test_other_wrong_calls(cli, zipf_result, arguments, mention):
    cli(*arguments.replace("DIR", str(zipf_result[0])).split()).refused(mention)
    assert os.listdir() == []


def test_beams_own_options_pass_through(cli, files):
    cli("build", "text", "-o", "out", "--", "--runner=DirectRunner", "--job_name", "mine").ok()
    assert cli("info", "out", "--json").json()["tokens"] == 2


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("512M", 2**29),
        ("2GB", 2 * 10**9),
        ("1.5GiB", 3 * 2**29),
        ("64 kib", 2**16),
        ("100", 100),
        (7, 7),
    ],
)
def test_sizes(text, size):
    assert parse_size(text, "-M") == size


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("widht = 5", "unknown setting 'widht'; did you mean 'width'"),
        ('k = "21"', "'k' cannot be '21': Expected `int`"),
        ("k = true", "'k' cannot be True"),
        ("[sketch]\nwidth = 5", "'sketch' cannot be"),
        ("[build]\nwidth = 5", "top level"),
        ("k 21", "not valid TOML.*line 1"),
    ],
)
def test_wrong_configs(tmp_path, line, message):
    (tmp_path / "c.toml").write_text(line)
    with pytest.raises(InputError, match=r"c\.toml: .*" + message):
        with_config(tmp_path / "c.toml", {})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_flags_override_a_config_whose_paths_are_its_own(cli, files, tmp_path, encoding):
    (tmp_path / "sub").mkdir()
    config = 'inputs = ["../text"]\r\noutput = "out"\r\n'
    config += 'k = 5\r\nmemory = "1M"\r\nvocabulary-sample = 9\r\n'
    (tmp_path / "sub" / "c.toml").write_bytes(config.encode(encoding))
    cli("build", "--config", "sub/c.toml", "--ngram", 2, "--width", "1,500").ok()
    stored = json.loads((tmp_path / "sub" / "out" / "manifest.json").read_text())["options"]
    assert (stored["tokens"]["k"], stored["tokens"]["ngram"]) == (None, 2)
    assert (stored["sketch"]["width"], stored["sketch"]["vocabulary_sample"]) == (1500, 9)


@pytest.mark.parametrize("name", ready_configs())
def test_the_ready_configs_are_valid(name, tmp_path):
    flags = {
        "inputs": ["x"],
        "output": str(tmp_path),
        "beam_options": ["--job_endpoint=127.0.0.1:1"],
    }
    request = BuildRequest.of(with_config(name, flags))
    assert request.sketch.width or request.sketch.memory or request.run.master


def test_the_lists_of_names_agree():
    assert set(options.SKETCHES) == set(BUILDERS)
    assert set(options.GUARANTEES) == set(GUARANTEES)
    assert set(options.METHODS) == {*METHODS, *BASELINES}
    flags = {action.dest for action in make_parsers()[1]["build"]._actions}
    assert set(get_type_hints(BuildSettings)) - flags == {"beam_options"}
    kinds = (TokenOptions, SketchOptions, IntervalOptions, RunOptions)
    declared = {each.name for kind in kinds for each in dataclasses.fields(kind)}
    settings = get_type_hints(BuildSettings).keys() - get_type_hints(QueryFileSettings)
    assert declared - settings == {"verbatim", "ids"}  # which the corpus decides
    assert settings - declared == {"skip_bad"}


@pytest.mark.parametrize(
    ("settings", "sketch"),
    [
        ({}, "packed"),
        ({"memory": "1GiB"}, "packed"),
        ({"width": 9}, "cu"),
        ({"depth": 3, "memory": "1GiB"}, "cu"),
        ({"memory": 500}, "cu"),
        ({"width": 9, "sketch": "packed"}, "packed"),
    ],
)
def test_which_sketch_is_meant(settings, sketch):
    assert apply(SketchOptions(), settings).sketch == sketch
