"""A loopback server that stands in for Nominatim and Overpass."""

import json
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import shapely

from tests.ingest.roads.handmade import box

AREA = box(-5, -5, 25, 25)


def match(name, area=AREA, kind="boundary"):
    """A place as Nominatim gives it: a box, or a point."""
    shape = shapely.box(*area) if len(area) == 4 else shapely.Point(area)
    middle = {"lon": str(shape.centroid.x), "lat": str(shape.centroid.y)}
    return {"display_name": name, "class": kind, "type": "x", "geojson": shape.__geo_interface__, **middle}


@dataclass
class Reply:
    """``sent`` is the share of the body that arrives; ``hangs`` sends nothing until the server stops."""

    body: object = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    sent: float = 1
    hangs: bool = False


@dataclass
class Request:
    endpoint: str
    text: str
    agent: str


class Replay(ThreadingHTTPServer):
    """Gives each endpoint's replies in turn, and the last one from then on."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []
        self.stopping = threading.Event()
        self._replies = {}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self.shutdown()
        self.server_close()

    def answer(self, endpoint, *replies):
        self._replies[endpoint] = [reply if isinstance(reply, Reply) else Reply(reply) for reply in replies]

    def asked(self, endpoint):
        return [request.text for request in self.requests if request.endpoint == endpoint]

    def next_reply(self, endpoint):
        replies = self._replies.get(endpoint, [Reply(status=404)])
        return replies.pop(0) if len(replies) > 1 else replies[0]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._serve(parse_qs(urlsplit(self.path).query).get("q", [""])[0])

    def do_POST(self):
        self._serve(parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["data"][0])

    def _serve(self, text):
        endpoint = urlsplit(self.path).path.strip("/")
        self.server.requests.append(Request(endpoint, text, self.headers["User-Agent"]))
        reply = self.server.next_reply(endpoint)
        if reply.hangs:
            self.server.stopping.wait()
            return
        body = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
        self.send_response(reply.status)
        for name, value in {"Content-Length": len(body), **reply.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: int(reply.sent * len(body))])

    def log_message(self, *_):
        """Keep standard error for what geoplan says."""
