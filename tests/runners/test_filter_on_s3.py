"""`filter` and `deplete` on a cluster, with everything on an S3 server."""

import gzip
import json
import random

import pytest
from record_files import fastq
from support import random_dna, run_command


def test_filter_writes_the_same_records_from_s3_to_s3(cluster, s3, tmp_path):
    client, rng, home = s3[1], random.Random(0), f"bucket/{cluster.engine}-filter"
    genome = random_dna(rng, 20_000)
    (tmp_path / "host.fa").write_text(f">host\n{genome}\n")
    run_command("build", tmp_path / "host.fa", "-o", tmp_path / "host", "-k", 21).ok()
    client.put(str(tmp_path / "host"), f"{home}/host", recursive=True)

    hosts = [(rng.random() < 0.2, rng.random() < 0.2) for _ in range(4000)]
    mates = [[], []]
    for number, pair in enumerate(hosts):
        for mate, is_host in enumerate(pair):
            start, size = rng.randrange(19_000), rng.randrange(60, 200)
            read = genome[start : start + size] if is_host else random_dna(rng, size)
            mates[mate].append(fastq(f"r{number}/{mate + 1}", read))
    client.pipe(f"{home}/in/1.fq", b"".join(mates[0]))
    client.pipe(f"{home}/in/2.fq.gz", gzip.compress(b"".join(mates[1])))

    url = f"s3://{home}"
    places = ["-o", f"{url}/clean", "--rest", f"{url}/rest", "--scratch", f"{url}/scratch"]
    flags = ["--drop", "--paired", "--shard-size", "100K", "--task-size", "400K"]
    cluster.run("filter", f"{url}/host", f"{url}/in", *places, *flags).ok()

    for folder, wanted in (("clean", False), ("rest", True)):
        chosen = [number for number, pair in enumerate(hosts) if any(pair) == wanted]
        names = [f"{home}/{folder}/{name}" for name in ("1.fq", "2.fq.gz", "summary.json")]
        table = [f"{home}/clean/sketchbound_filter_mqc.json"] * (folder == "clean")
        assert client.find(f"{home}/{folder}") == sorted(names + table)
        first, second, summary = map(client.cat_file, names)
        assert first == b"".join(mates[0][number] for number in chosen)
        assert gzip.decompress(second) == b"".join(mates[1][number] for number in chosen)
        assert json.loads(summary)["records_out"] == 2 * len(chosen)
    assert not client.find(f"{home}/scratch")


@pytest.mark.full("flink")
def test_deplete_writes_the_local_runners_reads(cluster, s3, tmp_path):
    """One file is cut among the workers, so its output and its verdicts are joined from parts."""
    client, rng, home = s3[1], random.Random(1), f"bucket/{cluster.engine}-deplete"
    genomes = {name: random_dna(rng, 20_000) + "A" * 99 for name in ("cat", "dog")}
    for name, genome in genomes.items():
        (tmp_path / "host.fa").write_text(f">host\n{genome}\n")
        run_command("build", tmp_path / "host.fa", "-o", tmp_path / name, "-k", 31, "-C").ok()
        client.put(str(tmp_path / name), f"{home}/{name}", recursive=True)
    sources = [*genomes.values(), "A" * 20_000, random_dna(rng, 20_000)]
    reads = [
        rng.choice(sources)[rng.randrange(19_000) :][: rng.randrange(200)] for _ in range(6000)
    ]
    (tmp_path / "in.fq").write_bytes(b"".join(fastq(f"r{n}", read) for n, read in enumerate(reads)))
    client.put_file(str(tmp_path / "in.fq"), f"{home}/in.fq")

    def arguments(at):
        outputs = [
            "-o",
            f"{at}/clean.fq.gz",
            "--removed",
            f"{at}/host.fq",
            "--verdicts",
            f"{at}/v.tsv",
        ]
        return ["deplete", f"{at}/cat", f"{at}/dog", f"{at}/in.fq", *outputs]

    run_command(*arguments(tmp_path)).ok()
    cluster.run(*arguments(f"s3://{home}"), "--shard-size", "100K", "--task-size", "400K").ok()
    for name in ("clean.fq.gz", "host.fq", "v.tsv"):
        both = [client.cat_file(f"{home}/{name}"), (tmp_path / name).read_bytes()]
        remote, local = map(gzip.decompress, both) if name.endswith(".gz") else both
        assert remote == local and local.count(b"\n") > 2000
