"""sketchbound-worker: the Python process that Flink or Spark starts on a node.

It speaks Beam's container contract, so a node needs the package and nothing else. It listens on no
port, and ends when the engine hangs up. With --pool it is instead Beam's external worker pool,
which starts such a process whenever the engine beside it asks.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from apache_beam.portability.api import (
    beam_fn_api_pb2,
    beam_fn_api_pb2_grpc,
    beam_provision_api_pb2,
    beam_provision_api_pb2_grpc,
)
from apache_beam.runners.worker.sdk_worker import SdkHarness

from sketchbound.errors import SketchboundError
from sketchbound.transforms.channel import Channel

_EXPERIMENTS = "beam:option:experiments:v1"


class _Pool(beam_fn_api_pb2_grpc.BeamFnExternalWorkerPoolServicer):  # type: ignore[misc]
    """Our external worker pool. Beam's own listens on every network, and stops workers by ids that
    two jobs share."""

    def StartWorker(self, request: Any, context: object) -> object:
        command = [sys.executable, "-m", "sketchbound.pipelines.worker", "--id", request.worker_id]
        command += ["--provision_endpoint", request.provision_endpoint.url]
        threading.Thread(target=subprocess.Popen(command).wait, daemon=True).start()
        return beam_fn_api_pb2.StartWorkerResponse()

    def StopWorker(self, request: object, context: object) -> object:
        return beam_fn_api_pb2.StopWorkerResponse()  # a worker ends when the engine hangs up


def _serve_pool(port: int) -> None:
    server = grpc.server(ThreadPoolExecutor(), options=[("grpc.so_reuseport", 0)])
    beam_fn_api_pb2_grpc.add_BeamFnExternalWorkerPoolServicer_to_server(_Pool(), server)
    try:
        server.add_insecure_port(f"127.0.0.1:{port}")
    except RuntimeError:
        sys.exit(f"sketchbound-worker: cannot listen on port {port}; is another pool there?")
    server.start()
    server.wait_for_termination()


def _work(worker_id: str, provision_endpoint: str) -> None:
    """Be one worker: fetch the job's options, check the versions, and serve the engine."""
    with grpc.insecure_channel(provision_endpoint) as connection:
        provision = beam_provision_api_pb2_grpc.ProvisionServiceStub(connection).GetProvisionInfo(
            beam_provision_api_pb2.GetProvisionInfoRequest(),
            metadata=[("worker_id", worker_id)],
        )
    experiments = dict(provision.info.pipeline_options.items()).get(_EXPERIMENTS) or ()
    # The launcher is told of a difference before any function is unpickled, which another Python
    # cannot do. The worker still joins, and fails its tasks: an engine waits for ever for a pool's.
    with contextlib.suppress(SketchboundError):
        for channel in filter(None, map(Channel.from_experiment, experiments)):
            channel.check_versions()
    status = 1
    try:
        SdkHarness(provision.info.control_endpoint.url, worker_id=worker_id).run()
        status = 0
    finally:
        os._exit(status)  # a task's thread must not outlive the engine that wanted it


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pool", type=int, metavar="PORT", help="be a worker pool, on loopback")
    parser.add_argument("--id", help="given by the engine")
    parser.add_argument("--provision_endpoint", help="given by the engine")
    arguments, _ = parser.parse_known_args()
    if arguments.pool:
        _serve_pool(arguments.pool)
    elif arguments.id and arguments.provision_endpoint:
        _work(arguments.id, arguments.provision_endpoint)
    else:
        parser.error("give --pool, or both --id and --provision_endpoint")


if __name__ == "__main__":
    main()
