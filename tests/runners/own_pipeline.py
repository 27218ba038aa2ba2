"""A user's pipeline with the public transforms. Its arguments: an engine, a master and a folder."""

import json
import sys
from collections import Counter
from pathlib import Path

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.util import assert_that, equal_to

from sketchbound.pipelines.job_server import job_server
from sketchbound.pipelines.runner_options import resolve_runner
from sketchbound.settings.options import RunOptions
from sketchbound.transforms import AttachIntervals, Interval, SketchStrings

engine, master, output = sys.argv[1:]
truth = Counter(f"page {number % (part + 3)}" for part in range(20) for number in range(500))
worker = json.dumps({"command": str(Path(sys.executable).with_name("sketchbound-worker"))})

with job_server(resolve_runner(RunOptions(engine, 2, master=master)), []) as endpoint:
    options = PipelineOptions(
        runner="PortableRunner",
        job_endpoint=endpoint,
        environment_type="PROCESS",
        environment_config=worker,
        sdk_location="container",
    )
    with beam.Pipeline(options=options) as pipeline:
        parts = pipeline | "Parts" >> beam.Create(range(20))
        visits = parts | beam.FlatMap(lambda part: [f"page {n % (part + 3)}" for n in range(500)])
        counted = visits | SketchStrings(output, workers=2)
        pages = pipeline | "Pages" >> beam.Create([*truth, "no page"])
        expected = [Interval(page, *[truth[page]] * 3, True) for page in [*truth, "no page"]]
        assert_that(pages | AttachIntervals(counted), equal_to(expected))
