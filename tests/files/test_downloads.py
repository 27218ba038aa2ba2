"""Downloads from servers that cut, fail, redirect and check signatures."""

import gzip
import io
import random
import threading

import aiohttp
import fsspec
import pytest
from servers import serving
from support import random_dna, run_command, stored_files
from web_servers import FileServer

from sketchbound import InputError
from sketchbound.files import downloads, retries
from sketchbound.files.stores import Store
from sketchbound.files.urls import public_name, redact

DATA, OTHER = (random.Random(seed).randbytes(300_000) for seed in (0, 1))


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(retries, "FIRST_WAIT", 0)


def fetched(url):
    downloads.download(url, target := io.BytesIO(), threading.Event())
    return target.getvalue()


@pytest.mark.parametrize("tags", [True, False])
def test_a_download_goes_on_where_it_was_cut_however_often(tags):
    with FileServer({"a": DATA}, cut=25_000, tags=tags) as server:
        assert fetched(f"{server.url}/a") == DATA
    assert len(server.requests) > retries.ATTEMPTS
    assert server.sent < 1.25 * len(DATA)


@pytest.mark.parametrize(
    ("new", "tags"),
    [
        (b"changed" + DATA[7:], True),
        (OTHER, False),
        (b"changed" + DATA[7:] + b"longer", False),
        (OTHER[:50], False),
    ],
    ids=["its tag", "its bytes", "longer", "shorter"],
)
def test_two_versions_of_a_file_are_never_joined(new, tags):
    with FileServer({"a": DATA}, later={"a": new}, cut=100_000, tags=tags) as server:
        assert fetched(f"{server.url}/a") == new


def test_a_server_without_ranges_that_always_cuts_is_given_up():
    with (
        FileServer({"a": DATA}, cut=100_000, ranges=False) as server,
        pytest.raises(InputError, match=r"a: cannot be downloaded .*cannot resume"),
    ):
        fetched(f"{server.url}/a")


def test_only_silence_ends_a_download(monkeypatch):
    monkeypatch.setattr(aiohttp.client, "DEFAULT_TIMEOUT", aiohttp.ClientTimeout(total=0.05))
    with FileServer({"a": DATA[:10_000]}, pause=0.02) as server:
        assert (fetched(f"{server.url}/a"), len(server.requests)) == (DATA[:10_000], 1)
    monkeypatch.setattr(downloads, "SILENCE", 0.05)
    with FileServer({"a": DATA}, pause=1) as server, pytest.raises(InputError, match="Timeout"):
        fetched(f"{server.url}/a")


@pytest.mark.parametrize("name", ["a", "authentication", "Credentials-HostKey"])
def test_the_status_decides_what_is_tried_again(name):
    with FileServer({name: DATA}, statuses=[503, 429, 500, 408]) as server:
        assert fetched(f"{server.url}/{name}") == DATA
    for status in (400, 401, 403, 404, 410):
        with (
            FileServer({name: DATA}, statuses=[status]) as server,
            pytest.raises(InputError, match=f"the server answers {status}"),
        ):
            fetched(f"{server.url}/{name}")


def test_a_driver_that_calls_every_status_not_found_is_not_believed():
    """fsspec's asks by HEAD, and then by GET."""
    with FileServer({"a": DATA}, statuses=[503, 403]) as server:
        store = Store(f"{server.url}/a")
        with pytest.raises(PermissionError, match="403"):
            store.info(store.path)
        assert store.info(store.path)["size"] == len(DATA)


@pytest.mark.parametrize("name", ["a", "a b é.fa", "100%.fa"])
def test_a_signed_url_arrives_as_it_was_spelled(name):
    with FileServer({name: DATA}, signed=True, cut=200_000) as server:
        assert fetched(server.signed_url(name)) == DATA
        assert fetched(f"{server.url}/to/{name}") == DATA
        with pytest.raises(InputError, match="403") as refusal:
            fetched(server.signed_url(name) + "0")
    assert public_name(server.signed_url(name)) == f"{server.url}/{name}"
    assert "signature" not in str(refusal.value) + redact(f"at '{server.signed_url('a')}'.")


def test_a_password_and_fsspecs_headers_are_sent(monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "http", {"headers": {"X-Key": "dummy"}})
    fsspec.get_filesystem_class("http").clear_instance_cache()
    with FileServer({"a": DATA}) as server:
        assert fetched(f"{server.url.replace('//', '//ann:p%40ss@')}/a") == DATA
    fsspec.get_filesystem_class("http").clear_instance_cache()
    headers = server.requests[0][2]
    assert (headers["Authorization"], headers["X-Key"]) == ("Basic YW5uOnBAc3M=", "dummy")


def test_a_reply_that_the_server_compressed():
    with FileServer({"a": gzip.compress(DATA)}, headers={"Content-Encoding": "gzip"}) as server:
        assert fetched(f"{server.url}/a") == DATA


def test_ftp_goes_on_where_it_was_cut(tmp_path):
    (tmp_path / "a").write_bytes(data := DATA * 4)
    with serving("ftp", tmp_path, 100_000) as port:
        assert fetched(f"ftp://127.0.0.1:{port}/a") == data
        with pytest.raises(InputError, match=r"none: cannot be downloaded .*550"):
            fetched(f"ftp://127.0.0.1:{port}/none")


def test_urls_that_differ_only_in_their_queries_must_be_given_again(cli):
    with FileServer({"a": b"one two two"}) as server:
        urls = [f"{server.url}/a?part={part}" for part in (1, 2)]
        cli("build", *urls, "-o", "out").ok()
        cli("list", "out", "-n", 1).refused("never stored", "--inputs")
        assert cli("list", "out", "-n", 1, "--inputs", *urls).rows()[0]["count"] == "4"


@pytest.mark.slow
def test_a_build_and_its_list_from_the_most_awkward_server(cli, tmp_path):
    rng = random.Random(0)
    reads = "".join(f">r\n{random_dna(rng, 70_000)}\n" for _ in range(50)) + ">a\n" + "A" * 120
    (tmp_path / "a.fa").write_text(reads)
    cli("build", "a.fa", "-o", "local").ok()
    with FileServer({"a.fa": reads.encode()}, cut=1_000_000, outage=2, signed=True) as server:
        url, out = server.signed_url("a.fa"), tmp_path / "out"
        log = run_command("build", url, "-o", out, "-v").ok().err
        assert server.sent < 1.1 * len(reads)
        listed = run_command("list", out, "--min-count", 50, "--inputs", url).rows()
        for command in (["list", out, "-n", 1], ["evaluate", out]):
            cli(*command).refused("403", f"give {server.url}/a.fa in full", "--inputs")
    assert stored_files(out) == stored_files(tmp_path / "local")
    assert listed == [{"token": "A" * 21, "count": "100"}]
    assert url[-64:] not in log + (out / "manifest.json").read_text()
