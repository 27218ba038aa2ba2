"""sketchbound-worker: the Python process that Flink or Spark starts on a node.

It speaks Beam's container contract, so a node needs the package and nothing else: no Docker and
no worker pool. It listens on no port, and ends when the engine hangs up.
"""

import argparse
import os

import grpc
from apache_beam.portability.api import beam_provision_api_pb2, beam_provision_api_pb2_grpc
from apache_beam.runners.worker.sdk_worker import SdkHarness


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--id", required=True)
    parser.add_argument("--provision_endpoint", required=True)
    arguments, _ = parser.parse_known_args()
    with grpc.insecure_channel(arguments.provision_endpoint) as channel:
        provision = beam_provision_api_pb2_grpc.ProvisionServiceStub(channel).GetProvisionInfo(
            beam_provision_api_pb2.GetProvisionInfoRequest(),
            metadata=[("worker_id", arguments.id)],
        )
    status = 1
    try:
        SdkHarness(provision.info.control_endpoint.url, worker_id=arguments.id).run()
        status = 0
    finally:
        os._exit(status)  # a task's thread must not outlive the engine that wanted it
