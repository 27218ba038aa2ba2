"""The report, in a real browser."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pyarrow.parquet as pq
import pytest
from support import write_zipf

HOSTILE = "<img src=x onerror=\"document.title='run'\"></td><script>document.title='run'</script>"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data)


def rendered(path, tmp_path):
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [browser, *flags, "--dump-dom", path.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


def test_the_page_is_whole_offline_and_keeps_text_as_text(cli, tmp_path):
    corpus = tmp_path / "<b>corpus & more.txt"
    write_zipf(corpus)
    corpus.write_text(corpus.read_text() + f"\n{HOSTILE}" * 900)
    cli(
        "build", corpus, "--lines", "--width", 2000, "--vocabulary-sample", 1500, "-o", "<i>out"
    ).ok()
    cli("report", "<i>out", "-o", "before.html").ok()
    assert "Not measured yet" in (tmp_path / "before.html").read_text()
    cli("evaluate", "<i>out").ok()
    cli("report", "<i>out", "-o", "report.html").ok()

    tables = {path.stem: pq.read_table(path) for path in (tmp_path / "report_data").iterdir()}
    assert sorted(tables) == ["coverage", "guarantees", "lengths", "spectrum", "summary", "top"]
    assert tables["summary"]["tokens"].to_pylist() == [30_900]
    assert {"token": HOSTILE, "count": 900} in tables["top"].to_pylist()
    assert len(tables["guarantees"]) == 5
    links = re.findall(r'(?:src|href)="([^"]*)"', (tmp_path / "report.html").read_text())
    assert all(link.startswith("#") for link in links)

    page = Page(rendered(tmp_path / "report.html", tmp_path))
    assert (page.tags.count("section"), page.tags.count("svg")) == (7, 3)
    assert {"promised: 95%", "whole lines, trimmed, case kept", "Terms"} <= set(page.texts)
    assert any(text.startswith("The promise holds") for text in page.texts)
    assert tables["lengths"]["count_from"][0].as_py() == 0
    assert not {"img", "script", "b", "i"} & set(page.tags)
    assert {HOSTILE, str(corpus), "sketchbound report: <i>out"} <= set(page.texts)


@pytest.mark.parametrize("flags", [[], ["--warmup", 0, "--vocabulary-sample", 0]])
def test_a_report_of_almost_nothing(cli, tmp_path, flags):
    (tmp_path / "text").write_text("word")
    cli("build", "text", "-o", "out", *flags).ok()
    cli("evaluate", "out").ok()
    cli("report", "out").ok()
    assert "1 word in 1 file" in (tmp_path / "report.html").read_text()
