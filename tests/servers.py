"""Small servers of the tests' own. Each runs as `python servers.py KIND ARGUMENT...`."""

import asyncio
import contextlib
import json
import random
import re
import socket
import subprocess
import sys
import threading
import urllib.request
from collections import Counter
from pathlib import Path

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextlib.contextmanager
def serving(*arguments, prefix=()):
    """Yields the port that it listens on."""
    command = [*prefix, sys.executable, __file__, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield int(server.stdout.readline())
        finally:
            server.kill()


async def _pour(reader, writer, seen=None):
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(1 << 18):
            if seen:
                seen(len(data))
            writer.write(data)
            await writer.drain()


async def relay(listen, target):
    """Each end is a port on loopback, or a socket's path."""

    async def pass_on(reader, writer):
        if target.isdecimal():
            answers, requests = await asyncio.open_connection("127.0.0.1", int(target))
        else:
            answers, requests = await asyncio.open_unix_connection(target)
        await asyncio.gather(_pour(reader, requests), _pour(answers, writer))

    if listen.isdecimal():
        return await asyncio.start_server(pass_on, "127.0.0.1", int(listen))
    return await asyncio.start_unix_server(pass_on, listen)


async def unreliable(target, delay, failing):
    """An HTTP proxy to a port on loopback. GET /tally tells what has passed since the last."""
    rng, tally, running = random.Random(0), Counter(), set()

    def reply(writer, status, body):
        head = f"HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {len(body)}\r\n\r\n"
        writer.write((head + body).encode())

    async def answer(reader, writer):
        running.add(task := asyncio.current_task())  # the loop holds it only weakly
        task.add_done_callback(running.discard)
        with contextlib.suppress(OSError, EOFError), contextlib.closing(writer):
            head = await reader.readuntil(b"\r\n\r\n")
            method, path = head.decode().split()[:2]
            if path == "/tally":
                reply(writer, "200 OK", json.dumps(tally))
                return tally.clear()
            await asyncio.sleep(float(delay))
            place = next(iter(re.findall(r"/(in|out|scratch)/", path)), "listing")
            tally[f"{method} {place}"] += 1
            tally["stripes"] += method == "GET" and "/sketch/part-" in path
            if rng.random() < float(failing):
                tally["failed"] += 1
                if status := rng.choice(
                    ["500 Internal Error", "502 Bad Gateway", "503 Slow Down", ""]
                ):
                    reply(writer, status, "")
                return None
            answers, requests = await asyncio.open_connection("127.0.0.1", int(target))
            requests.write(head[:-2] + b"Connection: close\r\n\r\n")
            sending = asyncio.create_task(_pour(reader, requests))
            await _pour(answers, writer, lambda size: tally.update({f"bytes {place}": size}))
            sending.cancel()

    return await asyncio.start_server(answer, "127.0.0.1", 0, backlog=512)


def tally_of(port):
    with _DIRECT.open(f"http://127.0.0.1:{port}/tally") as reply:
        return Counter(json.load(reply))


async def sftp(root, password):
    import asyncssh

    class Server(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, user, given):
            return given == password

    return await asyncssh.listen(
        "127.0.0.1",
        0,
        server_factory=Server,
        server_host_keys=[asyncssh.generate_private_key("ssh-ed25519")],
        sftp_factory=lambda channel: asyncssh.SFTPServer(channel, chroot=root.encode()),
    )


def ftp(root, cut):
    """Anonymous. It drops each transfer after about `cut` bytes."""
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import DTPHandler, FTPHandler
    from pyftpdlib.servers import FTPServer

    class Cutting(DTPHandler):
        def send(self, data):
            if self.tot_bytes_sent < int(cut):
                return super().send(data)
            self.cmd_channel.respond("426 Connection closed; transfer aborted.")
            self.close()
            return 0

    class Handler(FTPHandler):
        authorizer, dtp_handler, use_sendfile = DummyAuthorizer(), Cutting, False

    Handler.authorizer.add_anonymous(root)
    server = FTPServer(("127.0.0.1", 0), Handler)
    print(server.address[1], flush=True)
    server.serve_forever()


def gcs(path):
    """An emulator whose `bucket` holds that file in the folder `in`."""
    from gcp_storage_emulator.server import create_server

    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    create_server("127.0.0.1", port, in_memory=True, default_bucket="bucket").start()
    url = f"http://127.0.0.1:{port}/upload/storage/v1/b/bucket/o?uploadType=media&name=in/"
    kind = {"Content-Type": "application/octet-stream"}
    _DIRECT.open(urllib.request.Request(url + Path(path).name, Path(path).read_bytes(), kind))
    print(port, flush=True)
    threading.Event().wait()


async def main(kind, *arguments):
    server = await {"relay": relay, "unreliable": unreliable, "sftp": sftp}[kind](*arguments)
    address = server.sockets[0].getsockname()
    print(0 if isinstance(address, str) else address[1], flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    if blocking := {"ftp": ftp, "gcs": gcs}.get(sys.argv[1]):
        blocking(*sys.argv[2:])
    else:
        asyncio.run(main(*sys.argv[1:]))
