"""The server's settings. Each is an EIGENMAP_* variable and, unless it is a secret, a flag."""

import ipaddress
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from eigenmap.errors import InputError

MIB = 2**20
_PREFIX = "EIGENMAP_"


def _check_key(text: str) -> str:
    # An empty key usually means that a secret was not mounted, so it must not disable the check.
    key = text.strip()
    if not (key and key.isascii() and key.isprintable()):
        raise ValueError("printable ASCII and not empty; unset it to serve without a key")
    return key


def _check_redis_url(text: str) -> str:
    import redis

    try:
        # redis-py validates options when it creates a connection object. No socket is opened.
        redis.ConnectionPool.from_url(text).make_connection()
    except (TypeError, ValueError, redis.RedisError):
        raise ValueError(
            "a URL such as redis://host:6379, rediss://... or unix://..., "
            "with only options that redis-py has for it"
        ) from None
    return text


def _check_webhook_url(text: str) -> str:
    import httpx

    with suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(text.strip())
        if url.scheme in ("http", "https") and url.host and 0 < (url.port or 80) <= 65_535:
            return text.strip()
    raise ValueError("a URL that starts with https:// or http://; unset it to send no webhooks")


def _split_origins(text: str) -> tuple[str, ...]:
    origins = tuple(origin.rstrip("/").lower() for origin in text.replace(",", " ").split())
    for origin in origins:
        parts = urlsplit(origin)
        if not parts.netloc or origin != f"{parts.scheme}://{parts.netloc}" or "*" in origin:
            raise ValueError("comma-separated origins such as https://app.example.com")
    return origins


_Path = Annotated[Path, AfterValidator(Path.expanduser)]
_Port = Annotated[int, Field(ge=0, le=65_535)]
_Count = Annotated[int, Field(ge=1)]
_Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class ServerSettings(BaseSettings):
    """Fields with `repr=False` are secrets.

    They have no flag, because any user can list a process's arguments, and error messages do not
    quote them.
    """

    model_config = SettingsConfigDict(
        env_prefix=_PREFIX, frozen=True, enable_decoding=False, validate_default=False
    )

    models: _Path = Field(
        default=Path("models"), description="a folder of models, or one model's folder"
    )
    host: str = Field(default="127.0.0.1", description="the address to listen on; 0.0.0.0 for all")
    port: _Port = Field(default=3000, description="the HTTP port; 0 picks a free one")
    grpc_port: _Port = Field(default=8001, description="the gRPC port; 0 picks a free one")
    workers: _Count = Field(default=1, description="server processes, which share both ports")
    device: Literal["auto", "cpu", "cuda"] = Field(default="auto", description="auto, cpu or cuda")
    allowed_origins: Annotated[tuple[str, ...], BeforeValidator(_split_origins)] = Field(
        default=(), description="comma-separated origins whose pages may call the server"
    )
    tls_cert: _Path | None = Field(
        default=None, description="a PEM certificate chain, for both ports"
    )
    tls_key: _Path | None = Field(default=None, description="the certificate's PEM private key")
    # gRPC stores a message's length in 31 bits.
    max_body_mb: _Count = Field(
        default=128, le=2047, description="the largest body or message, in MiB"
    )
    max_rows: _Count = Field(default=250_000, description="the most rows in one request")
    max_batches: _Count = Field(
        default=64, description="the most batches that a worker holds at once"
    )
    window: int = Field(
        default=1000, ge=100, le=100_000, description="recent rows to test for drift"
    )
    poll_seconds: _Seconds = Field(default=1.0, description="how often to look for new versions")
    grace_seconds: _Seconds = Field(
        default=20.0, description="the time limit of a shutdown; accepted requests get nine tenths"
    )
    stall_seconds: _Seconds = Field(
        default=30.0, description="how long a client may stall while it sends or receives"
    )
    log_format: Literal["text", "json"] = Field(default="text", description="text or json")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="debug, info, warning or error"
    )
    api_key: Annotated[str, AfterValidator(_check_key)] | None = Field(default=None, repr=False)
    redis_url: Annotated[str, AfterValidator(_check_redis_url)] | None = Field(
        default=None, repr=False
    )
    webhook_url: Annotated[str, AfterValidator(_check_webhook_url)] | None = Field(
        default=None, repr=False
    )

    @classmethod
    def load(cls) -> Self:
        """Read the environment. An invalid value raises an InputError that names its variable."""
        try:
            settings = cls()
        except ValidationError as error:
            raise InputError(_describe(error.errors()[0])) from None
        if (settings.tls_cert is None) != (settings.tls_key is None):
            raise InputError("TLS needs both --tls-cert and --tls-key.")
        return settings

    @property
    def max_body_bytes(self) -> int:
        return self.max_body_mb * MIB

    @property
    def drain_seconds(self) -> float:
        """The time that accepted requests get at shutdown. The rest is left for the exit."""
        return 0.9 * self.grace_seconds

    def address(self, port: int) -> str:
        """Format host:port, with brackets around an IPv6 address."""
        return f"[{self.host}]:{port}" if ":" in self.host else f"{self.host}:{port}"


def _describe(error: Any) -> str:
    """Turn one of pydantic's errors into a sentence that gives the whole valid range."""
    name = error["loc"][0]
    schema = ServerSettings.model_json_schema()["properties"][name]
    if error["type"] == "value_error":
        expected = error["ctx"]["error"]
    elif "enum" in schema:
        expected = f"one of {', '.join(schema['enum'])}"
    elif "maximum" in schema:
        expected = f"a whole number from {schema['minimum']} to {schema['maximum']}"
    elif "minimum" in schema:
        expected = f"a whole number of {schema['minimum']} or more"
    else:
        expected = "a positive number of seconds"
    if not ServerSettings.model_fields[name].repr:
        return f"{variable(name)} must be {expected}."
    return f"{flag(name)} or {variable(name)} must be {expected}, not {error['input']!r}."


@lru_cache(maxsize=16)
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:  # a host name or a Unix socket
        return host == "localhost"


def variable(name: str) -> str:
    return _PREFIX + name.upper()


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
