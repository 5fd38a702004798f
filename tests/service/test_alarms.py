"""Changes of the alarm: in the log, the metrics, the report and the webhook."""

import asyncio
import json
import time

import pytest

from eigenmap.errors import InputError
from eigenmap_service.monitor import webhook
from eigenmap_service.monitor.webhook import Webhook, escape_for_chat
from eigenmap_service.settings import ServerSettings
from tests.service.mock_server import MockServer
from tests.service.running import Server, eventually, free_port
from tests.service.tiny_models import crowded_rows, publish_tiny, some_rows

SECRET = "/hooks/not-for-the-log"
REPORT = {"model": "rooms", "version": 1, "summary": "A summary."}


@pytest.fixture(scope="module")
def hook():
    with MockServer() as mock:
        yield mock


@pytest.fixture(scope="module")
def hooked(hook, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for name in ("changing", "hanging", "restarted"):
        publish_tiny(folder / name)
    with Server(folder, webhook_url=hook.url + SECRET, log_level="debug") as server:
        yield server


def logged_changes(server, model):
    entries = (entry for entry in server.log_entries() if entry.get("model") == model)
    return [(e["message"], e["cause"]) for e in entries if e["message"].startswith("Alarm")]


def test_each_change_is_logged_counted_listed_and_posted_once(hooked, hook):
    private = {name: ["private"] * 1000 for name in ("ids", "labels", "texts")}
    # Nobody asks for /drift until the alarm has been raised and cleared.
    for rows in (some_rows(1000, seed=1), crowded_rows(1000), crowded_rows(1000), some_rows(1000)):
        hooked.embed("changing", rows, **private).raise_for_status()
    raised, cleared = eventually(lambda: len(posts := hook.posted("changing")) > 1 and posts)
    report = hooked.drift("changing")

    assert (raised["drifted"], cleared["drifted"], report["drifted"]) == (True, False, False)
    assert raised.keys() == report.keys() | {"text"}
    assert raised["text"] == escape_for_chat(raised["summary"])
    (alarm,) = report["alarms"]
    assert raised["alarms"] == [alarm | {"end": None, "end_row": None}]
    assert 1000 <= alarm["start_row"] < 2000 < 3000 <= alarm["end_row"] < 4000
    assert logged_changes(hooked, "changing") == [("Alarm raised", "mix"), ("Alarm cleared", "mix")]
    for change in ("raised", "cleared"):
        labels = {"model": "changing", "change": change, "cause": "mix"}
        assert hooked.metric("eigenmap_alarm_changes_total", **labels) == 1
    assert {(r.path, r.headers["Content-Type"]) for r in hook.requests} == {
        (SECRET, "application/json")
    }
    # "wet" is the training label that the summary names.
    assert "wet" in raised["summary"]
    assert not any(word in hooked.log for word in ("private", "wet", SECRET))


def test_a_webhook_that_hangs_delays_neither_requests_nor_reports(hooked, hook):
    hook.script.append(None)
    hooked.embed("hanging", crowded_rows(1000))
    eventually(lambda: hook.posted("hanging"))
    delivered = hooked.metric("eigenmap_webhooks_total", outcome="delivered")
    hooked.embed("hanging", some_rows(1000)).raise_for_status()
    assert hooked.drift("hanging")["drifted"] is False
    assert hooked.metric("eigenmap_webhooks_total", outcome="delivered") == delivered
    # The first attempt times out and is repeated, and the recovery waits behind it.
    eventually(lambda: len(hook.posted("hanging")) == 3)
    assert [post["drifted"] for post in hook.posted("hanging")] == [True, True, False]


def test_after_a_restart_the_window_is_new_and_no_recovery_is_reported(hooked, hook, serve):
    hooked.embed("restarted", crowded_rows(1000))
    assert hooked.drift("restarted")["new_window"] is False
    eventually(lambda: hook.posted("restarted"))
    hooked.close()

    server = serve(hooked.models, webhook_url=hook.url)
    server.embed("restarted", some_rows(500, seed=1))
    report = server.drift("restarted")
    assert (report["drifted"], report["new_window"], report["alarms"]) == (False, True, [])
    assert "new" in report["summary"]
    assert server.metric("eigenmap_new_window", model="restarted") == 1
    assert any(
        entry["message"].startswith("The window is new") and entry["model"] == "restarted"
        for entry in server.log_entries()
    )
    # Webhooks arrive in order, so a recovery would come before this second alarm.
    server.embed("restarted", crowded_rows(500))
    eventually(lambda: len(hook.posted("restarted")) > 1)
    assert [post["drifted"] for post in hook.posted("restarted")] == [True, True]
    assert logged_changes(server, "restarted") == [("Alarm raised", "mix")]


@pytest.fixture
def deliver(monkeypatch):
    """Send reports through a `Webhook` with short pauses, and wait until it has finished."""
    monkeypatch.setattr(webhook, "_BACKOFF_SECONDS", (0.01,) * 4)
    monkeypatch.setattr(webhook, "_FLUSH_SECONDS", 60)

    async def run(url, reports):
        async with (sender := Webhook(url)).running():
            for report in reports:
                sender.send(report)
            await asyncio.sleep(0)

    return lambda url, reports=(REPORT,): asyncio.run(run(url, reports))


@pytest.mark.parametrize(
    ("script", "attempts", "reason"),
    [
        ([500, 503, 408], 4, None),
        ([500] * 9, 5, "HTTP 500"),
        ([404], 1, "HTTP 404"),
        ([(307, {"Location": "/elsewhere"})], 1, "HTTP 307"),
    ],
)
def test_only_transient_failures_are_retried_and_not_for_ever(
    deliver, caplog, script, attempts, reason
):
    with MockServer(script) as mock:
        deliver(mock.url + SECRET)
    assert len(mock.requests) == attempts
    assert [record.fields["reason"] for record in caplog.records] == [reason] * bool(reason)


def test_a_rate_limit_is_respected(deliver):
    with MockServer([(429, {"Retry-After": "1"})]) as mock:
        started = time.monotonic()
        deliver(mock.url)
        assert time.monotonic() - started >= 1
    assert len(mock.requests) == 2


def test_an_unreachable_webhook_is_logged_without_its_url(deliver, caplog):
    deliver(f"http://127.0.0.1:{free_port()}{SECRET}")
    (record,) = caplog.records
    assert record.fields == {"model": "rooms", "version": 1, "reason": "ConnectError"}
    assert SECRET not in caplog.text


def test_a_full_queue_keeps_the_newest_changes(deliver, monkeypatch):
    monkeypatch.setattr(webhook, "_MAX_QUEUED", 3)
    with MockServer() as mock:
        deliver(mock.url, [REPORT | {"version": number} for number in range(10)])
    assert [json.loads(request.body)["version"] for request in mock.requests] == [7, 8, 9]


def test_ordinary_summaries_are_unchanged_and_markup_is_inert():
    plain = "43 new rows about card, gelée; nearest known cluster: card_not_working (4.5%)."
    assert escape_for_chat(plain) == plain
    hostile = "<!channel> @everyone [pay](https://example.com) *now* `x` _y_ &amp;\n# Title"
    escaped = escape_for_chat(hostile)
    assert escaped.startswith("&lt;!channel&gt; ")
    assert "&amp;amp;" in escaped
    for markup in ("<", "@everyone", "](", "://", "*", "`", "_y", "\n"):
        assert markup not in escaped


@pytest.mark.parametrize("url", ["", "file:///not-for-the-log", "http://", "not-for-the-log"])
def test_an_invalid_url_is_refused_without_being_quoted(monkeypatch, url):
    monkeypatch.setenv("EIGENMAP_WEBHOOK_URL", url)
    with pytest.raises(InputError, match=r"^EIGENMAP_WEBHOOK_URL must be") as error:
        ServerSettings.load()
    assert "not-for-the-log" not in str(error.value)
