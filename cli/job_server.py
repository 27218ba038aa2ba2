"""Assemble Beam's job server for Flink or Spark with Maven, once."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("engine", choices=("flink", "spark"))
    parser.add_argument("--spark-version", metavar="V", help="the cluster's (default 3.5.0)")
    parser.add_argument("--flink-version", metavar="V", help="the cluster's (default 1.20)")


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import assemble_job_server

    print(
        assemble_job_server(
            arguments.engine,
            spark_version=arguments.spark_version,
            flink_version=arguments.flink_version,
        )
    )
