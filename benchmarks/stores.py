"""A build of 2,000 objects on S3, behind a proxy that adds 30 ms and fails 5% of requests."""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from timing import SKETCHBOUND, verdict
from workloads import ROOT, small_files

from sketchbound.files.folder import Folder
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.locations import for_each
from sketchbound.formats.corpus import plan_corpus
from sketchbound.pipelines.job_server import free_port, is_listening
from sketchbound.settings.options import TokenOptions

sys.path.append(str(ROOT / "tests"))
servers: Any = importlib.import_module("servers")

OBJECTS = 2000


def _point_at(port: int) -> None:
    import fsspec

    endpoint = f"http://127.0.0.1:{port}"
    os.environ.update(
        AWS_ACCESS_KEY_ID="dummy",
        AWS_SECRET_ACCESS_KEY="dummy",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_ENDPOINT_URL=endpoint,
        FSSPEC_S3_ENDPOINT_URL=endpoint,
    )
    fsspec.config.conf["s3"] = {"endpoint_url": endpoint}


def _files_built(*arguments: str) -> Any:
    subprocess.run([SKETCHBOUND, "build", "-q", *arguments], check=True)
    return json.loads(Folder(arguments[-1]).get("manifest.json"))["files"]


def measure(port: int) -> bool:
    import fsspec

    _point_at(port)
    fsspec.filesystem("s3").mkdir("bucket")
    folder, remote = small_files(100 * OBJECTS, OBJECTS), Folder("s3://bucket/in")
    paths: list[Path] = sorted(folder.iterdir())
    for_each(lambda path: remote.put(path.name, path.read_bytes()), paths, local=False)
    with tempfile.TemporaryDirectory() as local:
        expected = _files_built(str(folder), "-o", f"{local}/out")
    with servers.serving("unreliable", port, 0.03, 0.05) as proxy:
        _point_at(proxy)
        start = time.perf_counter()
        plan_corpus([remote.url], TokenOptions(), SourceFinder(None), None)
        met = verdict("seconds of planning", time.perf_counter() - start, 20, at_least=False)
        start, names = time.perf_counter(), [f"bucket/in/{path.name}" for path in paths]
        fsspec.filesystem("s3").cat_ranges(names, 0, 8192, batch_size=32, on_error="return")
        print(f"  s3fs alone, for one request to each: {time.perf_counter() - start:.1f} s")
        servers.tally_of(proxy)
        same = _files_built(remote.url, "-o", "s3://bucket/out") == expected
        tally = servers.tally_of(proxy)
    requests = sum(count for name, count in tally.items() if name.split()[0].isupper())
    times = tally["bytes in"] / sum(path.stat().st_size for path in paths)
    print(f"{requests:,} requests, {tally['failed']} failed; the input came {times:.2f} times")
    print("the result is the local one" if same else "the result DIFFERS from the local one")
    return met and bool(same)


def main() -> None:
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None and not is_listening("127.0.0.1", port):
                time.sleep(0.1)
            sys.exit(not measure(port))
        finally:
            server.kill()


if __name__ == "__main__":
    main()
