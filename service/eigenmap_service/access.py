"""Access control: the API key, session cookies, and the checks of Origin and Host."""

import hmac
import socket
import time
from urllib.parse import urlsplit

from eigenmap_service.errors import ErrorCode, RequestError
from eigenmap_service.settings import ServerSettings, is_loopback

# Long enough for a dashboard that stays open; it also limits the life of a stolen cookie.
SESSION_SECONDS = 7 * 24 * 3600


class AccessPolicy:
    """The access rules of all transports."""

    def __init__(self, settings: ServerSettings) -> None:
        self._key = settings.api_key.encode() if settings.api_key else None
        self._origins = settings.allowed_origins
        listed = {urlsplit(origin).hostname for origin in self._origins}
        self._host_names = {"localhost", socket.gethostname().lower(), *listed}

    def is_authenticated(self, authorization: str | None, session: str | None = None) -> bool:
        """Check the bearer token or, without one, a session token. True if no key is set."""
        if self._key is None:
            return True
        scheme, _, token = (authorization or "").partition(" ")
        if scheme.lower() == "bearer":
            return hmac.compare_digest(token.strip().encode(errors="replace"), self._key)
        expiry, _, signature = (session or "").partition(".")
        genuine = hmac.compare_digest(signature.encode(errors="replace"), self._sign(expiry))
        return genuine and time.time() < int(expiry)

    def new_session(self) -> str:
        """Create an expiring token that any worker or replica with the same key accepts."""
        expiry = str(int(time.time()) + SESSION_SECONDS)
        return f"{expiry}.{self._sign(expiry).decode()}"

    def require_origin(self, origin: str, host: str, fetch_site: str | None) -> None:
        """Reject a request from another site's page, unless its origin is allowed.

        The arguments are the Origin, Host and Sec-Fetch-Site headers. The last is still correct
        behind a proxy that rewrites Host, but browsers send it only to HTTPS and localhost.
        """
        origin = origin.lower()
        own = origin.partition("://")[2] == host.lower() or fetch_site == "same-origin"
        if not own and origin not in self._origins:
            message = f"pages from {origin} may not call this server: see --allowed-origins."
            raise RequestError(ErrorCode.FORBIDDEN_ORIGIN, message)

    def require_host(self, host: str, local_address: str) -> None:
        """Reject unknown host names on a loopback server that has no key.

        This prevents DNS rebinding, where a site resolves its own name to 127.0.0.1 so that the
        browser treats the server as same-origin.
        """
        if self._key is not None or not host or not is_loopback(local_address):
            return
        name = host.lower().partition(":")[0].rstrip(".")
        numeric = host.startswith("[") or name.replace(".", "").isdecimal()
        if not (numeric or name in self._host_names or name.endswith(".localhost")):
            raise RequestError(
                ErrorCode.FORBIDDEN_ORIGIN,
                f"a server on loopback does not accept the host name {name}: "
                "list its origin in --allowed-origins, or set an API key.",
            )

    def _sign(self, expiry: str) -> bytes:
        message = f"session until {expiry}".encode(errors="replace")
        return hmac.new(self._key or b"", message, "sha256").hexdigest().encode()
