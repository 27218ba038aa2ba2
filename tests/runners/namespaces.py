"""Hosts in network namespaces of this machine, on a switch that nothing else is joined to."""

import contextlib
import os
import subprocess
import tempfile

from cluster import Node
from servers import serving


class Unavailable(Exception):
    pass


def ip(*words):
    try:
        subprocess.run(["ip", *words], check=True, capture_output=True, text=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise Unavailable(getattr(error, "stderr", None) or str(error)) from None


@contextlib.contextmanager
def separate_hosts(count, s3_port):
    """Each has a temporary folder of its own, and finds the S3 server on its own loopback."""
    with contextlib.ExitStack() as stack:

        def namespace(role):
            name = f"sketchbound-{os.getpid()}-{role}"
            ip("netns", "add", name)
            stack.callback(ip, "netns", "delete", name)
            ip("-n", name, "link", "set", "lo", "up")
            return name

        switch, nodes = namespace("switch"), []
        ip("-n", switch, "link", "add", "bridge", "up", "type", "bridge")
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(serving("relay", f"{folder}/s3", s3_port))
        for number in range(1, count + 1):
            name, port, host = namespace(number), f"port{number}", f"10.87.0.{number}"
            ip(
                "-n",
                switch,
                "link",
                "add",
                port,
                "type",
                "veth",
                "peer",
                "name",
                "eth0",
                "netns",
                name,
            )
            ip("-n", switch, "link", "set", port, "master", "bridge", "up")
            ip("-n", name, "address", "add", f"{host}/24", "dev", "eth0")
            ip("-n", name, "link", "set", "eth0", "up")
            os.mkdir(own := f"{folder}/{number}")
            node = Node(host, ("ip", "netns", "exec", name, "env", f"TMPDIR={own}"))
            stack.enter_context(serving("relay", s3_port, f"{folder}/s3", prefix=node.prefix))
            nodes.append(node)
        yield nodes
