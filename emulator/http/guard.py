"""Who may talk to a server: the bearer token, and the refusal of other sites' pages."""

import base64
import hmac
import ipaddress
import os
import socket

from aiohttp import web

from emulator.errors import InputError

TOKEN_VARIABLE = "MDSQ_TOKEN"
HEALTH_PATHS = ("/-/healthy", "/-/ready")

_SESSION_TOKEN = "x-amz-security-token"


def token_from_environment() -> str | None:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{TOKEN_VARIABLE}: use printable ASCII only")
    return token or None


def authorization(token: str | None) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"} if token else {}


def _is_local(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


class Guard:
    def __init__(self, listener: socket.socket, token: str | None, no_auth: bool) -> None:
        host = listener.getsockname()[0]
        if not (token or no_auth or _is_local(host)):
            raise InputError(
                f"--host {host} is open to other machines; set {TOKEN_VARIABLE} to a secret that "
                "clients will send, or pass --no-auth"
            )
        self._token = token.encode() if token and not no_auth else None
        self._local_names_only = not (token or no_auth)

    def refusal(self, request: web.BaseRequest, path: str) -> tuple[int, str] | None:
        """The status and the reason, if the request may not go on."""
        if (
            self._token
            and path not in HEALTH_PATHS
            and not hmac.compare_digest(_offered(request), self._token)
        ):
            return 401, f"send the server's {TOKEN_VARIABLE} as a bearer token"
        if request.method not in ("GET", "HEAD") and self._is_from_another_site(request):
            return 403, "changes from another site's page are refused"
        return None

    def _is_from_another_site(self, request: web.BaseRequest) -> bool:
        headers = request.headers
        if headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            return True
        if "Origin" not in headers:
            return False
        host = headers.get("Host", "").lower()
        # A site can point its own name at 127.0.0.1, and then its origin matches the host.
        rebound = self._local_names_only and not _is_local(host.rpartition(":")[0] or host)
        return rebound or headers["Origin"].lower().partition("://")[2] != host


def _offered(request: web.BaseRequest) -> bytes:
    """The token that the request offers. A browser can send it only as a password, and an S3 client
    only as a session token."""
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value).partition(b":")[2]
        except ValueError:
            return b""
    if scheme.lower() != "bearer":
        query = {key.lower(): each for key, each in request.query.items()}  # a presigned URL's
        value = request.headers.get(_SESSION_TOKEN) or query.get(_SESSION_TOKEN, "")
    return value.strip().encode("utf-8", "replace")
