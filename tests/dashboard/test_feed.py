"""The page under changing traffic, new model versions and lost connections."""

import subprocess
import time

import numpy as np
from playwright.sync_api import expect

from tests.dashboard.proxy import prefix_proxy
from tests.programs import require_program
from tests.service.running import Server, free_port
from tests.service.tiny_models import COLUMNS, expected, publish_tiny, some_rows


def run_shown_request(viewer, **variables):
    viewer.expect_text("#waiting", "curl")
    command = viewer.page.inner_text("#request").replace("curl", require_program("curl"), 1)
    subprocess.run(command, shell=True, check=True, capture_output=True, env=variables)


def drop(viewer, name, text):
    script = """([name, text]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], name));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    viewer.page.evaluate(script, [name, text])


def test_the_request_on_an_empty_page_places_a_row(server, new_model, visit):
    viewer = visit(server.url, new_model())
    run_shown_request(viewer)
    viewer.expect_rows(1)
    viewer.expect_text("#status", "Not enough yet")
    expect(viewer.page.locator("#waiting")).to_be_hidden()


def test_the_alarm_rises_and_clears_and_can_be_scrubbed_back_to(server, new_model, visit):
    viewer = visit(server.url, name := new_model())
    viewer.expect_text("#status", "No rows yet")
    server.embed(name, np.vstack([some_rows(100) / 2, some_rows(100) + 50]))
    viewer.expect_text("#findings", "50% of the last 200 rows are novel")
    report = server.drift(name)
    viewer.expect_text("#drift b", f"{report['score']:.2f}")
    viewer.expect_text("#novel-share b", "50%")

    time.sleep(2.5)  # the scrubber moves in whole seconds
    server.embed(name, some_rows(200, seed=1))
    viewer.expect_text("#status", "Steady")
    viewer.page.click("#pause")
    hours, minutes, seconds = map(int, viewer.page.inner_text("#moment").split(":"))
    then = time.localtime(report["time"])
    back = 3600 * (hours - then.tm_hour) + 60 * (minutes - then.tm_min) + seconds - then.tm_sec
    viewer.page.fill("#scrub", str(1 - back % 86_400))
    viewer.expect_text("#status", "Drifted")
    viewer.expect_rows(200)


def test_a_pause_freezes_the_map_and_loses_nothing(server, new_model, visit):
    name = new_model()
    server.embed(name, some_rows(10))
    paused, live = visit(server.url, name), visit(server.url, name)
    paused.expect_rows(10)
    paused.page.click("#pause")
    server.embed(name, some_rows(15))
    live.expect_rows(25)
    paused.press("0")
    paused.expect_rows(10)
    paused.page.click("#pause")
    paused.expect_rows(25)


def test_it_switches_models_and_follows_a_new_version(server, new_model, visit):
    viewer = visit(server.url, first := new_model())
    server.embed(first, some_rows(3))
    viewer.expect_rows(3)
    publish_tiny(server.models / first, shift=1000)
    viewer.expect_text("#version", "version 2")
    server.embed(first, some_rows(2) / 4)
    viewer.expect_rows(2)

    server.embed(second := new_model(), some_rows(7) / 4)
    viewer.page.select_option("#model", second)
    viewer.expect_rows(7)
    viewer.page.reload()
    viewer.expect_rows(7)


def test_it_waits_for_the_model_that_its_address_names(server, visit):
    viewer = visit(server.url, "awaited")
    viewer.expect_text("#no-model", "No model “awaited” yet")
    viewer.expect_text("#model", "rooms")
    publish_tiny(server.models / "awaited")
    viewer.expect_text("#waiting", "/awaited/embed")


def test_a_dropped_csv_is_placed_but_not_monitored(server, new_model, visit):
    viewer = visit(server.url, name := new_model())
    viewer.expect_text("#waiting", "CSV")
    rows = some_rows(40)
    lines = [COLUMNS[::-1], *rows[:, ::-1].tolist()]
    drop(viewer, "day.csv", "\n".join(",".join(map(str, line)) for line in lines))
    viewer.expect_text("#file-banner", "day.csv: 40 rows")
    viewer.expect_rows(40)
    placed = viewer.download("#file-download")
    np.testing.assert_allclose(placed[["map_1", "map_2"]], expected(rows)["map"], atol=1e-5)
    assert server.drift(name)["rows"] == 0

    viewer.page.set_input_files(
        "#file", {"name": "short.csv", "mimeType": "text/csv", "buffer": b"heat,damp\n1,2\n"}
    )
    viewer.expect_text(
        "#file-banner", "Cannot place short.csv: the file lacks the model's column 'light'"
    )
    assert "400" in viewer.errors.pop()


def test_it_signs_in_behind_a_prefix_and_survives_disconnections_and_restarts(tmp_path, visit):
    settings = {"port": free_port(), "api_key": "sesame", "wait_for": "/livez"}
    with prefix_proxy("/maps", settings["port"]) as proxy:
        with Server(tmp_path, **settings) as server:
            viewer = visit(proxy.url)
            for key, outcome in [("wrong", "#sign-in-text"), ("sesame", "#no-model")]:
                viewer.page.fill("#key", key)
                viewer.page.keyboard.press("Enter")
                viewer.expect_text(outcome, "did not accept" if key == "wrong" else "eigenmap fit")
            publish_tiny(tmp_path / "rooms")
            run_shown_request(viewer, EIGENMAP_API_KEY="sesame")
            viewer.expect_rows(1)

            with proxy.cut():
                viewer.expect_text("#connection", "Reconnecting")
                server.embed("rooms", some_rows(4) / 4)
            viewer.expect_rows(5)  # the four that it missed, and the first not again
            expect(viewer.page.locator("#connection")).to_have_text("Live")
        viewer.expect_text("#connection", "Reconnecting")
        with Server(tmp_path, **settings | {"wait_for": "/readyz"}) as server:
            server.embed("rooms", some_rows(2) / 4)
            viewer.expect_rows(7)
            viewer.expect_text("#connection", "Live, may have missed rows")
    # The browser itself reports each request that was refused or cut.
    viewer.errors[:] = [c for c in viewer.errors if "Failed to load resource" not in c]
