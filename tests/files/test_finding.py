"""Files, folders, globs, lists, URLs and pipes."""

import functools
import http.server
import os
import subprocess
import threading

import pytest
from support import COMMAND, read_tokens, run_command

from sketchbound import InputError


@pytest.fixture
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"a.txt": "a", "b [1] é.txt": "b", "sub dir/c.txt": "c", ".hidden": "x", ".git/y": "y"}
    for name, word in files.items():
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / name).write_text(word)
    return tmp_path


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        (["in"], "abc"),
        (["in/sub dir", "in/a.txt"], "ac"),
        (["in/b [1] é.txt"], "b"),
        (["in/*.txt"], "ab"),
        (["in/**/*.txt"], "abc"),
        (["in/**"], "abc"),
        (["in/.hidden"], "x"),
    ],
)
def test_expansion(tree, inputs, words):
    found = read_tokens(inputs)
    assert (found.tokens, found.corpus.notes) == (list(words), ())


def test_a_list_file_as_windows_saves_it(tree):
    listed = '# my files\r\n"in/b [1] é.txt"\r\n\r\nsub dir/c.txt\r\n'
    (tree / "in" / ".list").write_bytes(listed.encode("utf-16"))
    assert read_tokens("@in/.list").tokens == ["b", "c"]


def test_a_list_that_names_itself(tree):
    (tree / "list").write_text("@list\n")
    with pytest.raises(InputError, match="names itself"):
        read_tokens("@list")


@pytest.mark.parametrize("again", ["in/a.txt", "./in/../in/a.txt", "link", "hard", "in/a.*"])
def test_a_file_named_twice_is_counted_once(tree, again):
    os.symlink("in/a.txt", "link")
    os.link("in/a.txt", "hard")
    found = read_tokens(["in/a.txt", again])
    assert found.tokens == ["a"]
    assert "counted once" in found.corpus.notes[0]


def test_a_loop_of_links_ends_and_a_broken_link_is_named(tree):
    os.symlink(tree / "in", "in/sub dir/up")
    assert read_tokens("in").tokens == list("abc")
    os.symlink("nowhere", "in/broken")
    with pytest.raises(InputError, match="broken: no such file"):
        read_tokens("in")


def test_a_name_that_is_not_utf8(tree, cli):
    (tree / "in" / os.fsdecode(b"caf\xe9.txt")).write_text("d")
    cli("build", "in", "-o", "out").ok()
    assert cli("info", "out", "--json").json()["tokens"] == 4


def test_the_output_inside_an_input_folder_is_not_counted(tree, cli):
    for inputs in ("in", "in", "in/*", "in/**"):
        cli("build", inputs, "-o", "in/out", "--overwrite").ok()
        assert cli("info", "in/out", "--json").json()["tokens"] == 3


def test_mixed_kinds_need_a_choice(tree):
    (tree / "in" / "d.fa").write_text(">r\nACGTACGT\n")
    with pytest.raises(InputError, match=r"d\.fa holds sequences and .* holds text"):
        read_tokens("in")


@pytest.mark.parametrize("text", ["> quoted words here\nand my reply, too", "@ann hi\nhello, you"])
def test_text_that_starts_like_a_header_is_text(tree, text):
    (tree / "mail").write_text(text)
    assert read_tokens("mail").corpus.tokens.ngram == 1


@pytest.mark.parametrize("text", [">r\nACGTACGTAC\nAC9T\n", "@r\nACGTACGTAC\n", ">r\n1 acgtacgtac"])
def test_damaged_sequences_are_not_taken_for_text(tree, text):
    (tree / "reads").write_text(text)
    with pytest.raises(InputError, match=r"reads, line \d"):
        read_tokens("reads")


@pytest.mark.slow
def test_standard_input_and_process_substitution(tree):
    script = f'echo "a b a" | "{COMMAND}" build - <(echo "a c" | gzip) -o out -q'
    subprocess.run(["bash", "-c", script], check=True)
    assert [row["upper"] for row in run_command("query", "out", "a", "c").rows()] == ["3", "1"]
    assert not [name for name in os.listdir("out") if name.startswith(".")]
    run_command("evaluate", "out").refused("--inputs")


def test_a_url_is_read_and_its_secrets_are_not_kept(tree, cli):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tree / "in")
    handler.func.log_message = lambda *_: None
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        base = f"http://ann:secret1@127.0.0.1:{server.server_port}"
        built = cli("build", f"{base}/a.txt?signature=secret2", "-o", "out", "-v").ok()
        missing = cli("build", f"{base}/none.txt?signature=secret2", "-o", "other")
        server.shutdown()
    assert cli("query", "out", "a").rows()[0]["lower"] == "1"
    missing.refused("none.txt", "cannot be downloaded")
    assert "secret" not in built.err + missing.err + (tree / "out" / "manifest.json").read_text()
