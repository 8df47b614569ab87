"""Querying Nominatim and Overpass through osmnx, with bounded retries and clear failures.

Left to itself osmnx retries for ever, only logs a time-out, caches in the working folder, turns to a public
DNS server, and leaves ``socket.getaddrinfo`` replaced. Every call here runs with all of that switched off.
"""

import hashlib
import html
import os
import re
import socket
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

# The public functions of osmnx return graphs, from which the raw tags are gone.
from osmnx import _nominatim, _overpass, settings

from geoplan._util.display import say
from geoplan._util.files import cache_folder, user_path
from geoplan.errors import DownloadError, InputError

RETRY_SECONDS = (5, 15)
# The operators of overpass-api.de ask for this pause, and block clients that do not keep it
# (https://github.com/drolbr/Overpass-API/issues/791).
TOO_MANY_REQUESTS_SECONDS = 30
LONGEST_WAIT_SECONDS = 60
CONNECT_SECONDS = 10
USE_A_FILE = "get an .osm.pbf extract of the region and pass it with --network FILE (load_network)"

_BUSY = {429: "too many requests", 502: "bad gateway", 503: "unavailable", 504: "overloaded"}
_MATCHES = 10
_REASON_BYTES, _REASON_LETTERS = 16_384, 300
# The settings of osmnx are shared by all threads, and both services ask for one request at a time.
_one_at_a_time = threading.Lock()


class _Busy(Exception):
    def __init__(self, status: int, seconds: float, reason: str) -> None:
        self.status, self.seconds, self.reason = status, seconds, reason


@dataclass(frozen=True)
class Service:
    """A server; ``name`` is "Overpass" or "Nominatim"."""

    name: str
    url: str

    @classmethod
    def checked(cls, name: str, url: str | None) -> "Service":
        """The server at this address, or else the one that osmnx is set to."""
        option = f"{name.lower()}_url"
        url = getattr(settings, option) if url is None else url
        try:
            parts = urlsplit(url) if isinstance(url, str) else urlsplit("")
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or parts.query or parts.fragment:
            # A password or a token stays out of the message.
            shown = re.sub(r"[^/]*@|(?<=[?#]).*", "…", str(url))
            raise InputError(
                f"{option} must be a server's address, such as https://example.org/api, not {shown!r}."
            )
        # People copy the whole endpoint, whose last part osmnx adds.
        return cls(name, re.sub(r"(/interpreter|/search)?/*$", "", parts.geturl()))

    def __str__(self) -> str:
        return f"{self.name} at {urlsplit(self.url).netloc.rpartition('@')[2]}"

    def cache_path(self, kind: str, *request: str, ending: str) -> Path:
        """The file in the cache folder for one request to this server."""
        try:
            folder = user_path(os.environ.get("GEOPLAN_CACHE") or cache_folder())
        except OSError as error:
            raise InputError(
                f"There is no folder to keep downloads in ({error}). Set the environment variable "
                "GEOPLAN_CACHE to a writable one."
            ) from error
        digest = hashlib.sha256("\n".join([self.url, *request]).encode(errors="backslashreplace")).hexdigest()
        return folder.absolute() / f"{kind}-{digest[:24]}{ending}"

    def failure(self, what: str, remedy: str = "Try again later") -> DownloadError:
        return DownloadError(
            f"{self} {what}. {remedy}, name another server with {self.name.lower()}_url "
            f"(--{self.name.lower()}-url), or {USE_A_FILE}."
        )


def search(nominatim: Service, name: str) -> list[Any]:
    """The places that match a name. osmnx waits the second that Nominatim asks for between requests."""
    return list(_request(nominatim, lambda: _nominatim._download_nominatim_element(name, limit=_MATCHES)))


def query(overpass: Service, statements: str) -> list[Any]:
    """The elements that the statements select, all of them or an error."""
    text = f"[out:json][timeout:{max(round(_server_seconds()), 1)}];{statements}out;"
    reply = _request(overpass, lambda: _overpass._overpass_request(OrderedDict(data=text)))
    if "remark" in reply:
        raise overpass.failure(
            f'gave up before it had sent everything ("{_one_line(str(reply["remark"]))}")',
            "Try a smaller area or a quieter hour",
        )
    if not isinstance(reply.get("elements"), list):
        raise overpass.failure("sent a reply that holds no map data", "Check the address")
    return list(reply["elements"])


def _server_seconds() -> float:
    seconds = settings.requests_timeout
    return float(seconds) if isinstance(seconds, int | float) else 180


def _request(service: Service, request: Callable[[], Any]) -> Any:
    pauses = iter(RETRY_SECONDS)
    if (slot := _slot_seconds(service)) is not None:
        _wait(service, "no free slot", 0, slot)
    while True:
        try:
            return _request_once(service, request)
        except _Busy as busy:
            state, pause = f"HTTP {busy.status}, {_BUSY[busy.status]}", next(pauses, None)
            if pause is None:
                raise service.failure(
                    f"was still busy after {len(RETRY_SECONDS) + 1} tries ({state}){busy.reason}"
                ) from None
            least = TOO_MANY_REQUESTS_SECONDS if busy.status == 429 else pause
            _wait(service, state, max(least, busy.seconds), _slot_seconds(service))


def _request_once(service: Service, request: Callable[[], Any]) -> Any:
    replies: list[requests.Response] = []

    def check(reply: requests.Response, **_: Any) -> None:
        """Sees each reply before osmnx does."""
        if reply.status_code != 200 and not reply.is_redirect:
            status, reason = reply.status_code, _reason(reply)
            if status in _BUSY:
                raise _Busy(status, _retry_after(reply), reason)
            remedy = "Check the address" if status in (404, 405) else "Try again later"
            if status in (403, 406):
                remedy = "Check that its usage policy allows this use"
            raise service.failure(f"refused the request (HTTP {status}){reason}", remedy)
        replies[:] = [] if reply.is_redirect else [reply]

    try:
        with _osmnx_settings(service, check):
            return request()
    except requests.ReadTimeout as error:
        raise service.failure(f"did not answer within {_server_seconds():g} s") from error
    # osmnx raises a ValueError for a body that is not the JSON it expects.
    except (requests.RequestException, ValueError) as error:
        if replies:
            raise service.failure("sent a reply that is empty, cut off or not map data") from error
        if isinstance(error, requests.exceptions.SSLError):
            raise service.failure("has no trusted secure connection", "Set REQUESTS_CA_BUNDLE") from error
        raise service.failure("cannot be reached", "Check your connection") from error


def _reason(reply: requests.Response) -> str:
    """The server's own words for a refusal, without their markup, to end a sentence. Closes the reply."""
    body = b""
    with reply, suppress(requests.RequestException):
        body = next(reply.iter_content(_REASON_BYTES), b"")
    text = re.sub(r"(?is)<(head|script|style)\b.*?(</\1>|$)|<[^>]*>", " ", body.decode(errors="replace"))
    # Overpass puts its licence before the error.
    text = _one_line(html.unescape(text).split("under ODbL.")[-1])
    return f', saying "{text}"' if text else ""


def _one_line(text: str) -> str:
    """A server's text, short and without the control characters that a terminal would obey."""
    line = " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
    return line if len(line) <= _REASON_LETTERS else f"{line[:_REASON_LETTERS]}…"


@contextmanager
def _osmnx_settings(service: Service, check: Callable[..., None]) -> Iterator[None]:
    with _one_at_a_time:
        overrides = {
            f"{service.name.lower()}_url": service.url,
            "use_cache": False,
            "doh_url_template": None,
            "overpass_rate_limit": False,
            "http_user_agent": _user_agent(),
            # A little longer than the server allows itself, so that its own error arrives.
            "requests_timeout": (min(CONNECT_SECONDS, _server_seconds()), 1.1 * _server_seconds()),
            "requests_kwargs": {**settings.requests_kwargs, "hooks": {"response": check}},
        }
        original, resolver = {name: getattr(settings, name) for name in overrides}, socket.getaddrinfo
        vars(settings).update(overrides)
        try:
            yield
        finally:
            vars(settings).update(original)
            socket.getaddrinfo = resolver


def _user_agent() -> str:
    """Both services ask that a client name itself."""
    return f"geoplan/{version('geoplan')} (depot planning), through {settings.http_user_agent}"


def _wait(service: Service, state: str, pause: float, slot: int | None) -> None:
    """Sleep for the pause, or until the slot is free if that is later."""
    if (asked := max(pause, slot or 0)) > LONGEST_WAIT_SECONDS:
        raise service.failure(f"is busy ({state}), and asks for a pause of {asked:,.0f} s", "Try again then")
    # The status page gives whole seconds, so the slot may come up to a second later.
    seconds = pause if slot is None else max(pause, slot + 1)
    say(f"{service} is busy ({state}). Trying again in {seconds:.0f} s.")
    time.sleep(seconds)


def _slot_seconds(service: Service) -> int | None:
    """How long Overpass says that this client must wait for its turn; None where it names no wait."""
    with _one_at_a_time:
        if service.name != "Overpass" or not settings.overpass_rate_limit:
            return None
        try:
            options = {"headers": {"User-Agent": _user_agent()}, **settings.requests_kwargs}
            status = requests.get(f"{service.url}/status", timeout=CONNECT_SECONDS, **options).text
        except (requests.RequestException, ValueError):
            # Private servers often have no status page, and the query itself will name any other trouble.
            return None
    if re.search(r"[1-9]\d* slots? available now", status):
        return None
    return min(
        (int(seconds) for seconds in re.findall(r"Slot available .* in (\d+) sec", status)), default=None
    )


def _retry_after(reply: requests.Response) -> float:
    """The pause that a reply asks for, which it may give in seconds or as a date."""
    text = reply.headers.get("Retry-After", "0").strip()
    try:
        return float(text) if text.isdecimal() else parsedate_to_datetime(text).timestamp() - time.time()
    except ValueError:
        return 0
