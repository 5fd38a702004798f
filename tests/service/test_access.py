"""Access control, on a server with a key, TLS and an allowed origin, and on an open one."""

import ssl
import subprocess
from contextlib import closing, suppress

import grpc
import httpx
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from tritonclient.grpc import service_pb2, service_pb2_grpc
from websockets.exceptions import InvalidStatus

from eigenmap_service.access import SESSION_SECONDS, AccessPolicy
from eigenmap_service.settings import ServerSettings
from tests.programs import require_program
from tests.service.running import Server, infer_request
from tests.service.test_stream import ask, open_stream
from tests.service.tiny_models import assert_answers

KEY, ALLOWED, UNLISTED = "open-sesame", "https://app.example.com", "https://other.example.com"
BODY = {"rows": [[1, 2, 3]]}
EMBED = "/v1/models/rooms/embed"
INFER = infer_request("rooms", BODY["rows"])


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test"
    files = "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    command = [require_program("openssl"), *request.split(), *files.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "cert.pem"


@pytest.fixture(scope="module")
def trust(certificate):
    return ssl.create_default_context(cafile=certificate)


@pytest.fixture(scope="module")
def guarded(tiny_folder, certificate, trust):
    tls = {"tls_cert": certificate, "tls_key": certificate.with_name("key.pem"), "verify": trust}
    settings = {"api_key": KEY, "allowed_origins": ALLOWED, "log_level": "debug"}
    with Server(tiny_folder, **tls, **settings) as server:
        yield server


@pytest.fixture
def keyless(guarded, trust):
    with closing(httpx.Client(base_url=guarded.url, verify=trust, timeout=60)) as client:
        yield client


@pytest.fixture
def channel(guarded, certificate):
    credentials = grpc.ssl_channel_credentials(certificate.read_bytes())
    with grpc.secure_channel(guarded.grpc_address, credentials) as opened:
        yield opened


def test_every_route_needs_the_key_unless_it_is_documented_as_open(keyless):
    document, statuses = keyless.get("/openapi.json").json(), {}
    assert "rooms" not in str(document)
    for path, item in document["paths"].items():
        for method in item.keys() - {"parameters"}:
            reply = keyless.request(method, path.format(name="rooms", version=1))
            assert (reply.status_code == 401) == (item[method].get("security") != []), path
            statuses[path] = reply.status_code
    assert (statuses["/livez"], statuses["/readyz"], statuses["/metrics"]) == (200, 200, 401)


def test_the_key_is_accepted_only_as_a_bearer_token(guarded, keyless):
    for header in ("Bearer wrong", f"Bearer {KEY}x", f"Basic {KEY}", KEY, "Bearer"):
        reply = keyless.post(EMBED, json=BODY, headers={"Authorization": header})
        assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert keyless.post(EMBED, json=BODY, params={"key": KEY}).status_code == 401
    assert_answers(guarded.http.post(EMBED, json=BODY).json(), BODY["rows"])


def test_a_browser_exchanges_the_key_for_a_cookie(guarded, keyless, trust):
    cookie = keyless.post("/session", headers=guarded.headers).headers["Set-Cookie"]
    assert KEY not in cookie
    assert {"HttpOnly", "SameSite=strict", "Secure"} <= set(cookie.split("; "))
    assert keyless.get("/v1/models").status_code == 200
    assert keyless.post("/session").status_code == 401
    headers = {"Cookie": cookie.partition(";")[0]}
    with open_stream(guarded, "rooms", ssl=trust, additional_headers=headers) as stream:
        assert_answers(ask(stream, BODY), BODY["rows"])
    keyless.delete("/session")
    assert keyless.get("/v1/models").status_code == 401


def test_a_cookie_is_rejected_with_another_key_or_after_it_expires(monkeypatch):
    access = AccessPolicy(ServerSettings(api_key=KEY))
    token = access.new_session()
    expiry, signature = token.split(".")
    assert access.is_authenticated(None, token)
    assert not AccessPolicy(ServerSettings(api_key="another")).is_authenticated(None, token)
    assert not access.is_authenticated(None, f"{int(expiry) + 1}.{signature}")
    monkeypatch.setattr("time.time", lambda: int(expiry) + SESSION_SECONDS)
    assert not access.is_authenticated(None, token)


def test_a_websocket_needs_the_key(guarded, trust):
    with pytest.raises(InvalidStatus, match="401"):
        open_stream(guarded, "rooms", ssl=trust)
    with open_stream(guarded, "rooms", ssl=trust, additional_headers=guarded.headers) as stream:
        assert_answers(ask(stream, BODY), BODY["rows"])


def test_grpc_needs_the_key_except_for_probes(channel):
    stub = service_pb2_grpc.GRPCInferenceServiceStub(channel)
    calls = [
        lambda **key: stub.ModelInfer(INFER, **key),
        lambda **key: next(stub.ModelStreamInfer(iter([INFER]), **key)),
        lambda **key: stub.ModelMetadata(service_pb2.ModelMetadataRequest(name="rooms"), **key),
    ]
    for call in calls:
        with pytest.raises(grpc.RpcError) as refusal:
            call()
        assert refusal.value.code() == grpc.StatusCode.UNAUTHENTICATED
        assert "rooms" in str(call(metadata=[("authorization", f"Bearer {KEY}")]))
    assert stub.ServerReady(service_pb2.ServerReadyRequest()).ready
    health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    assert health.status == health.SERVING


def test_a_refused_key_counts_under_its_transport_and_only_for_embedding(
    guarded, keyless, channel, trust
):
    transports = ("rest", "websocket", "v2", "grpc", "grpc_stream", "bentoml")

    def counts():
        return [guarded.metric("eigenmap_requests_total", transport=t) for t in transports]

    before, stub = counts(), service_pb2_grpc.GRPCInferenceServiceStub(channel)
    for path in (EMBED, "/v2/models/rooms/infer", "/embed"):
        keyless.post(path, json=BODY)
    other = keyless.get("/metrics").headers["X-Request-ID"]
    for call in (
        lambda: open_stream(guarded, "rooms", ssl=trust),
        lambda: stub.ModelInfer(INFER),
        lambda: next(stub.ModelStreamInfer(iter([INFER]))),
        lambda: stub.ServerMetadata(service_pb2.ServerMetadataRequest()),
    ):
        with suppress(InvalidStatus, grpc.RpcError):
            call()
    assert counts() == [count + 1 for count in before]
    assert other in guarded.log


def test_with_tls_neither_port_accepts_plain_text(guarded):
    with pytest.raises(httpx.TransportError):
        httpx.get(f"http://127.0.0.1:{guarded.port}/livez")
    with grpc.insecure_channel(guarded.grpc_address) as plain, pytest.raises(grpc.RpcError):
        health_pb2_grpc.HealthStub(plain).Check(health_pb2.HealthCheckRequest())


def test_pages_of_other_sites_are_refused_unless_listed(server, guarded, keyless):
    for target in (server, guarded):
        assert target.http.post(EMBED, json=BODY, headers={"Origin": UNLISTED}).status_code == 403
        assert target.http.post(EMBED, json=BODY, headers={"Origin": target.url}).is_success
    with pytest.raises(InvalidStatus, match="403"):
        open_stream(server, "rooms", origin=UNLISTED)
    asking = {"Origin": ALLOWED, "Access-Control-Request-Method": "POST"}
    for reply in (
        keyless.options(EMBED, headers=asking),
        guarded.http.post(EMBED, json=BODY, headers={"Origin": ALLOWED}),
    ):
        assert (reply.status_code, reply.headers["Access-Control-Allow-Origin"]) == (200, ALLOWED)


def test_an_open_server_on_loopback_rejects_unknown_host_names(server):
    hosts = {"localhost:3000": 200, "[::1]:3000": 200, "rebound.example.com": 403}
    assert {
        h: server.http.get("/v1/models", headers={"Host": h}).status_code for h in hosts
    } == hosts


def test_by_default_the_server_listens_on_loopback_and_opens_no_connection(server):
    sockets = [entry for entry in psutil.net_connections() if entry.pid == server.process.pid]
    assert {s.laddr.ip.removeprefix("::ffff:") for s in sockets} == {"127.0.0.1"}
    assert {s.laddr.port for s in sockets} == {server.port, server.grpc_port}


def test_logs_carry_the_request_id_and_never_rows_or_the_key(guarded):
    body = {"rows": [[1, 2, 31415.9]], "ids": ["patient-7"]}
    reply = guarded.http.post(EMBED, json=body, headers={"X-Request-ID": "trace-1"})
    assert reply.headers["X-Request-ID"] == "trace-1"
    csv = {"content": "heat,damp,light\n1,patient-8,3", "headers": {"Content-Type": "text/csv"}}
    refused = guarded.http.post(EMBED, **csv).headers["X-Request-ID"]
    entries = {entry.get("request_id"): entry for entry in guarded.log_entries()}
    assert (entries["trace-1"]["rows"], entries[refused]["code"]) == (1, "invalid_input")
    assert not any(secret in guarded.log for secret in ("31415", "patient", KEY))
