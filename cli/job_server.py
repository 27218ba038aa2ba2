"""Assemble Beam's job server for Flink or Spark with Maven, once."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("engine", choices=("flink", "spark"))
    parser.add_argument("--spark-version", metavar="V", help="the cluster's (default 3.5.0)")


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines.jars import SPARK_VERSION, assemble_jar

    print(assemble_jar(arguments.engine, arguments.spark_version or SPARK_VERSION))
