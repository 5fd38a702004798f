"""Findings, explanations, search and names, on a fitted model of synthetic messages."""

import itertools

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import eigenmap
from eigenmap_training import NUMAP
from tests.dashboard.topics import NEW, known_topics, messages, topic_name
from tests.service.running import eventually

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def send(server, topics_model):
    """`send(topics)` embeds a message on each topic and returns the rows. Ids are m-0, m-1..."""
    seeds = itertools.count(2)

    def embed(topics, text_format="{}"):
        rows, texts = messages(topics, next(seeds))
        ids, texts = [f"m-{i}" for i in range(len(rows))], list(map(text_format.format, texts))
        server.embed(topics_model, rows, ids=ids, texts=texts).raise_for_status()
        return rows

    return embed


def with_new_topic():
    return np.r_[known_topics(170), [NEW] * 30]


def test_a_new_topic_is_named_zoomed_to_and_downloaded(server, topics_model, send, visit):
    rows = send(with_new_topic(), f"={{}};@é {MARKUP}")
    viewer = visit(server.url, topics_model)
    viewer.expect_text("#status", "Drifted")
    report = server.drift(topics_model)
    (group,) = report["groups"]
    viewer.expect_text("#status", report["summary"])
    for place in (".finding b", ".finding-name"):
        for word in ("card", "frozen", "abroad"):
            viewer.expect_text(f"{place} >> nth=0", word)
    viewer.expect_text(".finding >> nth=0", f"nearest cluster: {group['nearest']}")

    unzoomed = viewer.pixels()
    viewer.page.click(".finding > button")
    expect(viewer.page.locator(".finding blockquote")).to_have_text(group["examples"])
    expect(viewer.page.locator(".finding table")).to_have_count(0)
    red, center = viewer.red_pixels(), np.array(unzoomed.shape[1::-1]) / 2
    assert ((red.min(axis=0) < center) & (center < red.max(axis=0))).all()
    # Dimming only lightens pixels, so the blank ones change only if the camera has moved.
    assert (viewer.pixels()[(unzoomed == 255).all(axis=2)] < 255).mean() > 0.02

    outputs = viewer.download(".finding >> text=Download CSV")
    assert sorted(outputs["id"]) == sorted(group["ids"])
    index = int(outputs["id"][0].removeprefix("m-"))
    assert outputs["text"][0] == f"'=card frozen abroad {index};'@é {MARKUP}"
    inputs = viewer.download(".finding >> text=Download for a refit")
    sent = rows[inputs["id"].str.removeprefix("m-").astype(int)]
    np.testing.assert_array_equal(inputs.iloc[:, 3:].to_numpy(np.float32), sent)


def test_a_finding_outlasts_its_alarm_and_the_page_rewinds_to_it(server, topics_model, send, visit):
    send(with_new_topic())
    viewer = visit(server.url, topics_model)
    viewer.page.click(".finding > button")
    send(known_topics(200))
    viewer.expect_text("#status", "Steady")
    viewer.expect_text(".finding:not(.ended)", "no longer reported")
    viewer.page.click("text=Download for a refit >> visible=true")
    viewer.expect_text(".finding:not(.ended)", "have left the monitor's window")

    viewer.page.click(".finding.ended > button")
    viewer.expect_text("#connection", "Paused")
    viewer.expect_text("#status", "Drifted")
    viewer.expect_text(".finding-name", "frozen")


def test_hovering_shows_the_text_and_a_click_explains(server, topics_model, send, visit):
    row = send([NEW], f"{MARKUP} {{}}")
    viewer = visit(server.url, topics_model)
    (mark,) = viewer.novel_marks(1)
    viewer.point_at(*mark)
    viewer.expect_text("#tooltip", f"{MARKUP} card frozen abroad")
    viewer.drag(mark)
    (local,) = eigenmap.load(server.models / topics_model).explain(row)
    items = viewer.page.locator("#explanation li span")
    expect(items).to_have_text([neighbor["text"] for neighbor in local["neighbors"]])
    expect(viewer.page.locator("#explanation table")).to_have_count(0)

    # After zooming, each neighbour is at the end of a line from the row.
    viewer.page.click("#explanation-zoom")
    (mark,) = viewer.novel_marks(1)
    origin = eigenmap.load(server.models / topics_model).embed(row)["map"][0]
    dark = np.argwhere(viewer.pixels().max(axis=2) < 140)[:, ::-1] - mark
    offsets = [(np.array(each["map"]) - origin) * [1, -1] for each in local["neighbors"]]
    for offset in offsets:
        along = 12 * offset / np.linalg.norm(offset)
        assert np.linalg.norm(dark - along, axis=1).min() < 2

    items.first.click()
    viewer.expect_text("#explanation-title", "Training row")
    viewer.expect_text("#explanation-facts", local["neighbors"][0]["id"])
    expect(items).to_have_count(5)


def test_a_row_of_an_uploaded_file_is_explained(server, topics_model, visit):
    rows, _ = messages([3, NEW, 5], seed=2)
    content = pd.DataFrame(rows).to_csv(index=False, header=False).encode()
    viewer = visit(server.url, topics_model)
    viewer.expect_text("#waiting", "CSV")
    viewer.page.set_input_files(
        "#file", {"name": "a.csv", "mimeType": "text/csv", "buffer": content}
    )
    viewer.expect_rows(3)
    viewer.press("[", "Enter")
    viewer.expect_text("#explanation li >> nth=0", topic_name(5))


def test_search_and_filters_narrow_the_map_and_the_download(server, topics_model, send, visit):
    topics = np.r_[known_topics(80), [NEW] * 3]
    results = eigenmap.load(server.models / topics_model).embed(send(topics))
    viewer = visit(server.url, topics_model)
    viewer.expect_rows(83)
    for query, new, training in [("ABROAD card", 3, 0), ("m-82", 1, 0), (topic_name(7), 0, 25)]:
        viewer.page.fill("[name=query]", query)
        viewer.expect_text("#matches-title", f"{new} new row")
        viewer.expect_text("#matches-title", f", {training} training rows")
        viewer.expect_rows(new)
    viewer.page.click("#matches-close")

    viewer.page.check("[name=novel]")
    viewer.expect_rows(int(results["novel"].sum()))
    viewer.page.uncheck("[name=novel]")
    cluster = results["cluster"][0]
    viewer.page.select_option("[name=cluster]", value=str(cluster))
    members = [f"m-{i}" for i in np.flatnonzero(results["cluster"] == cluster)]
    assert viewer.download("#matches-download")["id"].tolist() == members
    viewer.page.click("#matches-close")

    viewer.page.select_option("[name=period]", "Last 10 seconds")
    viewer.expect_rows(0)
    send(known_topics(1))
    viewer.expect_rows(1)
    viewer.page.select_option("[name=period]", "Last hour")
    viewer.expect_rows(84)


@pytest.mark.parametrize("size", [(1100, 740), (360, 740)], ids=["desktop", "phone"])
def test_names_are_on_their_clusters_and_clear_of_the_rest(server, topics_model, send, visit, size):
    send(with_new_topic())
    viewer = visit(server.url, topics_model, size)
    viewer.expect_text(".finding-name", "frozen")
    boxes = np.array([box for _, box in viewer.boxes(".name")])
    low, high = boxes[:, :2], boxes[:, 2:]
    assert (low >= 0).all()
    assert (high <= viewer.pixels().shape[1::-1]).all()
    overlaps = ((low[:, None] < high) & (high[:, None] > low)).all(axis=2)
    assert overlaps.sum() == len(boxes)
    # The finding's own name covers the end of its red line.
    names = viewer.boxes(".cluster-name")
    red = viewer.red_pixels()
    assert not any(((red > box[:2]) & (red < box[2:])).all(axis=1).any() for _, box in names)
    assert viewer.page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    # Searching for a name leaves only its own training rows in colour.
    for text, box in names[:: len(names) // 3]:
        viewer.page.fill("[name=query]", text)
        colored = np.argwhere(np.ptp(viewer.pixels(), axis=2) > 60)[:, ::-1]
        assert np.maximum(box[:2] - colored, colored - box[2:]).max(axis=1).min() < 15
    viewer.page.fill("[name=query]", "")
    viewer.press("+", "+")
    assert {text for text, _ in viewer.boxes(".cluster-name")} - {text for text, _ in names}


def test_a_series_alarm_is_shaded_and_its_column_traced(server, new_model, visit):
    rng = np.random.default_rng(0)
    drivers = rng.normal(size=(1400, 2))
    for step in range(1, len(drivers)):
        drivers[step] += 0.7 * drivers[step - 1]
    values = 40 + drivers @ rng.normal(size=(2, 6)) + rng.normal(0, 0.2, (1400, 6))
    table = pd.DataFrame(values, columns=[*"abcde", "cooling_flow"])
    name = new_model(NUMAP(series=True, scale="standard", max_iter=20).fit(table[:1200]).save)
    stream = values[1200:].copy()
    stream[100:140, 5] += 5

    server.embed(name, stream[:140])
    viewer = visit(server.url, name)
    viewer.expect_text(".finding b >> nth=0", "cooling_flow is ")
    viewer.page.click(".finding > button")
    viewer.expect_text(".finding tbody tr >> nth=0", "cooling_flow")
    server.embed(name, stream[140:])
    viewer.expect_text("#series-end", "row 199")

    alarms = eventually(lambda: [a for a in server.drift(name)["alarms"] if a["end_row"]])
    expected = [alarms[0]["start_row"], alarms[-1]["end_row"]]
    extent = "path => (({ x, width }) => [x, x + width])(path.getBBox())"
    shaded = viewer.page.locator(".trace .alarms").first
    eventually(lambda: np.allclose(1.99 * np.array(shaded.evaluate(extent)), expected, atol=0.5))

    trace = viewer.page.locator(".trace").nth(1)
    expect(trace.locator("h3")).to_have_text("cooling_flow")
    chart = trace.locator(".chart")
    chart.click(position={"x": eventually(chart.bounding_box)["width"] * 120 / 199, "y": 10})
    viewer.expect_text("#series-cursor", "row 120")
    seen, usual = (float(trace.locator(tag).inner_text().split()[-1]) for tag in ("b", ".muted"))
    assert seen == pytest.approx(stream[120, 5], abs=0.06)
    assert usual == pytest.approx(values[1320, 5], abs=1)
    viewer.expect_text("#explanation tbody tr >> nth=0", "cooling_flow")

    viewer.page.click(".finding.ended > button")
    during = viewer.download(".finding.ended >> text=Download CSV >> nth=0")["id"].astype(int)
    assert during.tolist() == list(range(alarms[-1]["start_row"], alarms[-1]["end_row"]))
