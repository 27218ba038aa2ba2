"""HTTP servers on loopback, in a thread of the test: an awkward file server, and a model hub."""

import contextlib
import hashlib
import hmac
import http.server
import json
import re
import threading
import time
from urllib.parse import parse_qs, unquote, urlsplit

AWKWARD_QUERY = "credential=key%2F2026%2fread&note=it's%27%3B%7E"


class _Handler(http.server.BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        self.server.requests.append((self.command, self.path, self.headers))
        with contextlib.suppress(ConnectionError):
            self.server.answer(self)

    do_HEAD = do_POST = do_PUT = do_GET

    def begin(self, status, size=0, headers=()):
        self.send_response(status)
        for name, value in {"Content-Length": size, **dict(headers)}.items():
            self.send_header(name, str(value))
        self.end_headers()

    def asked_range(self, size):
        """The status, the bytes to send, and the header that says which they are."""
        found = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if not found:
            return 200, slice(0, size), {}
        start, end = int(found[1]), min(size, int(found[2] or size) + 1)
        if start >= size:
            return 416, slice(0, 0), {}
        return 206, slice(start, end), {"Content-Range": f"bytes {start}-{end - 1}/{size}"}


class _Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, files):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.files, self.requests, self.sent = files, [], 0
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def send(self, request, data):
        self.sent += len(data)
        request.wfile.write(data)


class FileServer(_Server):
    """It refuses HEAD. `/to/NAME` redirects to the signed URL of a file."""

    cut = None
    """The most bytes of one response that arrive."""
    signed = False
    ranges = tags = True
    outage = 0
    """Seconds of 503, from the second request on."""
    pause = 0
    """Seconds after each 1,000 bytes."""

    def __init__(self, files, statuses=(), headers=(), later=(), **behaviour):
        """`statuses` answer the first requests. `later` replaces files after the first."""
        super().__init__(files)
        self._statuses, self._headers, self._later = list(statuses), dict(headers), dict(later)
        self._down_until = None
        vars(self).update(behaviour)

    def _signature(self, query):
        return hmac.new(b"dummy", query.encode(), "sha256").hexdigest()

    def signed_url(self, name):
        return f"{self.url}/{name}?{AWKWARD_QUERY}&signature={self._signature(AWKWARD_QUERY)}"

    def answer(self, request):
        path, _, query = request.path.partition("?")
        covered, _, signature = query.rpartition("&signature=")
        if len(self.requests) == 2:
            self.files |= self._later
            self._down_until = time.monotonic() + self.outage
        if request.command == "HEAD":
            return request.begin(405)
        if self._statuses:
            return request.begin(self._statuses.pop(0))
        if time.monotonic() < (self._down_until or 0):
            return request.begin(503)
        if path.startswith("/to/"):
            raw = unquote(path[4:], "latin-1")  # as careless servers send it
            return request.begin(302, 0, {"Location": self.signed_url(raw)})
        if self.signed and signature != self._signature(covered):
            return request.begin(403)
        if (data := self.files.get(unquote(path[1:]))) is None:
            return request.begin(404)
        status, part, headers = 200, slice(None), {}
        if self.ranges:
            status, part, headers = request.asked_range(len(data))
        if self.tags:
            headers["ETag"] = f'"{hashlib.sha256(data).hexdigest()}"'
        request.begin(status, len(data[part]), headers | self._headers)
        body = data[part][: self.cut]
        step = 1000 if self.pause else 1 << 30
        for at in range(0, len(body), step):
            self.send(request, body[at : at + step])
            time.sleep(self.pause)


class Hub(_Server):
    """What huggingface_hub asks of a hub to read the data set `org/set`."""

    def __init__(self, files):
        super().__init__(files)
        self.listed = []

    def _entries(self):
        entries = {}
        for name, data in self.files.items():
            oid = hashlib.sha256(data).hexdigest()
            entries[name] = {"type": "file", "path": name, "size": len(data), "oid": oid}
            while name := name.rpartition("/")[0]:
                entries[name] = {"type": "directory", "path": name, "size": 0, "oid": "0"}
        return entries

    def answer(self, request):
        url, api, entries = urlsplit(request.path), "/api/datasets/org/set", self._entries()
        path = unquote(url.path)
        if (name := path.removeprefix("/datasets/org/set/resolve/main/")) in self.files:
            status, part, headers = request.asked_range(len(self.files[name]))
            request.begin(status, len(self.files[name][part]), headers)
            return self.send(request, self.files[name][part])
        folder = path.removeprefix(f"{api}/tree/main").strip("/")
        if path in (api, f"{api}/revision/main"):
            content = {"id": "org/set"}
        elif path == f"{api}/paths-info/main":
            form = parse_qs(request.rfile.read(int(request.headers["Content-Length"])).decode())
            content = [entries[name] for name in form["paths"] if name in entries]
        elif path.startswith(f"{api}/tree/main") and folder in {"", *entries} - {*self.files}:
            self.listed.append(folder)
            content = [each for name, each in entries.items() if name.rpartition("/")[0] == folder]
        else:
            code = "EntryNotFound" if path.startswith(api) else "RepoNotFound"
            return request.begin(404, 0, {"X-Error-Code": code})
        request.begin(200, len(body := json.dumps(content).encode()))
        request.wfile.write(body)
