"""sketchbound-worker, noting the largest element that it receives or sends. A group is one."""

import os
import sys
from pathlib import Path

from apache_beam.coders import coder_impl
from apache_beam.runners.worker import bundle_processor

from sketchbound.pipelines import worker

NOTE = Path(sys.argv.pop(1)) / str(os.getpid())
largest = 0


def saw(size):
    global largest
    if size > largest:
        largest = size
        NOTE.write_text(str(size))


def receive(self, encoded, receive=bundle_processor.DataInputOperation.process_encoded):
    stream = coder_impl.create_InputStream(encoded)
    while left := stream.size():
        self.windowed_coder_impl.decode_from_stream(stream, True)
        saw(left - stream.size())
    return receive(self, encoded)


def send(self, value, send=bundle_processor.DataOutputOperation.process):
    saw(len(self.windowed_coder_impl.encode_nested(value)))
    return send(self, value)


bundle_processor.DataInputOperation.process_encoded = receive
bundle_processor.DataOutputOperation.process = send
worker.main()
