"""The server under load: an S3 bucket, and if it is an mdsq cluster, its theory too."""

import asyncio
import functools
import hashlib
import re
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote, unquote_plus, urlsplit
from xml.etree import ElementTree

import aiohttp
from yarl import URL

from emulator.cluster.blocks import RoundTrips
from emulator.cluster.demands import typical_job_seconds
from emulator.config.loading import load_config, path_holders
from emulator.config.rules import is_http_url
from emulator.config.schema import Workload
from emulator.errors import InputError, RunError
from emulator.http.guard import TOKEN_VARIABLE, authorization, token_from_environment
from emulator.http.listening import allow_many_sockets
from emulator.http.s3.responses import MODELLED_HEADER
from emulator.limits import MAX_OBJECTS
from emulator.measure.result import Bounds, RoundTrip
from emulator.theory.bounds import labelled, with_round_trip
from emulator.theory.live import as_served
from emulator.theory.model import match

_SETUP_SECONDS = 60
_PLAIN_ETAG = re.compile(r'"?([0-9a-f]{32})"?')


@dataclass(frozen=True, slots=True)
class Key:
    name: str
    etag: str


@dataclass(frozen=True, slots=True)
class Reply:
    failure: str | None = None
    #: None where the ETag is no MD5 of the body, as after a multipart upload.
    matches: bool | None = None
    modelled_seconds: float | None = None
    #: Spent on checks after the last byte came, which is not the server's latency.
    checking_seconds: float = 0.0


class Target:
    def __init__(self, url: str, session: aiohttp.ClientSession) -> None:
        parts = urlsplit(url)
        bucket, _, prefix = parts.path.lstrip("/").partition("/")
        self._root, self._session = f"{parts.scheme}://{parts.netloc}", session
        self._bucket, self._prefix = (
            f"{self._root}/{quote(unquote(bucket)) or 'data'}",
            unquote(prefix),
        )
        self.url = f"{self._bucket}/{prefix}"
        self._object_url = functools.lru_cache(maxsize=4096)(self._make_object_url)

    def _make_object_url(self, name: str) -> URL:
        return URL(f"{self._bucket}/{quote(self._prefix + name)}", encoded=True)

    async def get(self, key: Key, timeout: float) -> Reply:
        md5 = hashlib.md5(usedforsecurity=False)
        try:
            async with (
                asyncio.timeout(timeout),
                self._session.get(self._object_url(key.name), allow_redirects=False) as response,
            ):
                last_byte = time.monotonic()
                async for chunk in response.content.iter_any():
                    last_byte = time.monotonic()
                    md5.update(chunk)
        except TimeoutError:
            return Reply("timeout")
        except (aiohttp.ClientError, OSError):
            return Reply("connection")
        if response.status != 200:
            return Reply(f"status {response.status}")
        etag = _PLAIN_ETAG.fullmatch(response.headers.get("ETag", key.etag).lower())
        modelled = re.fullmatch(r"\d{1,9}\.\d+", response.headers.get(MODELLED_HEADER, ""))
        return Reply(
            None,
            etag[1] == md5.hexdigest() if etag else None,
            float(modelled[0]) if modelled else None,
            time.monotonic() - last_byte,
        )

    async def _ask(self, method: str, url: str | URL, **options: Any) -> bytes:
        try:
            async with (
                asyncio.timeout(_SETUP_SECONDS),
                self._session.request(method, url, allow_redirects=False, **options) as response,
            ):
                body = await response.read()
        except (aiohttp.ClientError, OSError, ValueError):
            raise InputError(
                f"nothing answers at {self._root}; start `mdsq serve`, or check the URL"
            ) from None
        if response.status == 401:
            raise InputError(f"{self._root} wants a token; set {TOKEN_VARIABLE} to the server's")
        if response.status != 200:
            message = re.search(rb"<Message>([^<]{1,300})", body)
            reason = message[1].decode(errors="replace") if message else response.reason
            problem = f"{method} {url} gave {response.status} {reason!r}"
            raise (
                InputError(f"{problem}; give a URL like http://127.0.0.1:9000/bucket")
                if response.status < 500
                else RunError(problem)
            )
        return body

    async def keys(self) -> list[Key]:
        found: list[Key] = []
        query = {"list-type": "2", "prefix": self._prefix, "encoding-type": "url"}
        while len(found) < MAX_OBJECTS:
            try:
                page = ElementTree.fromstring(await self._ask("GET", self._bucket, params=query))
            except ElementTree.ParseError:
                raise InputError(
                    f"{self._bucket} does not list as an S3 bucket; check the URL"
                ) from None
            decode = unquote_plus if page.findtext("{*}EncodingType") == "url" else str
            entries = page.findall("{*}Contents")
            for entry in entries:
                name = decode(entry.findtext("{*}Key", "")).removeprefix(self._prefix)
                found.append(Key(name, entry.findtext("{*}ETag", "")))
            query["continuation-token"] = page.findtext("{*}NextContinuationToken", "")
            if not (entries and query["continuation-token"]):
                break
        if not found:
            raise InputError(f"{self.url} holds no objects; upload some, or name another bucket")
        return found

    async def put(self, name: str, data: bytes) -> None:
        await self._ask("PUT", self._object_url(name), data=data)

    async def status(self) -> dict[str, Any] | None:
        """None if the server is not an mdsq cluster."""
        try:
            async with (
                asyncio.timeout(5),
                self._session.get(f"{self._root}/-/status", allow_redirects=False) as response,
            ):
                status = await response.json()
        except (aiohttp.ClientError, OSError, ValueError):
            return None
        return (
            status
            if isinstance(status, dict) and {"config", "nodes", "kernel"} <= status.keys()
            else None
        )


@asynccontextmanager
async def connect(url: str) -> AsyncIterator[Target]:
    url = url if "://" in url else f"http://{url}"
    if not (is_http_url(url) and url.isprintable()) or "@" in urlsplit(url).netloc:
        raise InputError(f"{url!r} is not a URL like http://127.0.0.1:9000/bucket")
    allow_many_sockets()
    async with aiohttp.ClientSession(
        # aiohttp's default of 100 connections would be a queue that nobody asked for.
        connector=aiohttp.TCPConnector(limit=0),
        timeout=aiohttp.ClientTimeout(total=None),
        headers=authorization(token_from_environment()),
        cookie_jar=aiohttp.DummyCookieJar(),
        auto_decompress=False,
        skip_auto_headers=["Accept", "Accept-Encoding"],
    ) as session:
        yield Target(url, session)


def theory(
    before: dict[str, Any] | None, after: dict[str, Any] | None, workload: Workload
) -> tuple[Bounds, RoundTrip | None]:
    """The bounds for this workload, from the server's status before and after it."""
    if before and not after:
        return Bounds(broken_assumption="the server stopped answering during the run"), None
    if not (before and after):
        return Bounds(
            broken_assumption="the server did not describe itself as an mdsq cluster"
        ), None
    table = before["config"]
    # The server's files are not ours to read, and a workload of its own is not in play.
    if any(path_holders(table["nodes"])):
        return Bounds(broken_assumption="service times are empirical, not exponential"), None
    try:
        config = as_served(load_config({**table, "workload": {}}), workload)
    except InputError as error:
        return Bounds(broken_assumption=f"the server's config does not load here ({error})"), None
    queue, broken = match(
        config, [node["node"] for node in before["nodes"] if not node["up"]], workload.rate
    )
    states = {node["state"] for node in before["nodes"]}
    if before["faults_applied"] != after["faults_applied"]:
        broken = broken or "faults changed the cluster during the run"
    elif odd := states & {"slow", "rebuilding"}:
        broken = broken or f"a node is {min(odd)}"
    bounds = labelled(queue, broken, config.analysis)
    if not (before["round_trips"] and after["round_trips"]):
        return bounds, None
    seconds = RoundTrips(**after["round_trips"]).mean_seconds(RoundTrips(**before["round_trips"]))
    return bounds, with_round_trip(bounds, seconds, typical_job_seconds(config), config.analysis)
