import numpy as np
import pytest
import scipy.sparse as sp

from eigenmap import Monitor
from tests.core.monitor.synthetic import WIDTH, WORDS, known_topics, topic_rows, window_with


def report_on(model, rows, **metadata):
    monitor = Monitor(model)
    monitor.update(rows, **metadata)
    return monitor.report()


def test_ordinary_windows_rarely_alarm(topic_model, rng):
    reports = [report_on(topic_model, window_with(rng, [])[0]) for _ in range(20)]
    assert sum(report["drifted"] for report in reports) <= 1
    assert all(report["effective_rows"] == 1000 for report in reports)


def test_twenty_rows_of_a_new_topic_are_found_and_described(topic_model, rng):
    rows, texts, topics = window_with(rng, [12] * 20)
    report = report_on(topic_model, rows, texts=texts, ids=[f"t-{i}" for i in range(1000)])
    assert report["score"] == report["group_score"] > 1 > report["novel_score"]
    (group,) = report["groups"]
    new = np.flatnonzero(topics == 12)
    assert group["rows"] == new.tolist()
    assert group["ids"] == [f"t-{i}" for i in new]
    assert group["keywords"][0] == WORDS[12]
    assert len(set(group["examples"]) & {texts[i] for i in new}) == 3
    places = topic_model.embed(rows[new])["map"]
    np.testing.assert_allclose(group["map"], np.median(places, axis=0), atol=1e-3)
    assert report["summary"].startswith(f"20 new rows about {WORDS[12]}")
    assert report["alarms"][-1]["cause"] == "group"


def test_a_new_topic_that_arrives_all_at_once_is_found(topic_model, rng):
    rows, _ = topic_rows(rng, np.r_[known_topics(rng, 970), [13] * 30])
    (group,) = report_on(topic_model, rows)["groups"]
    assert group["ids"] == [str(number) for number in range(970, 1000)]
    assert group["keywords"] == group["examples"] == []


@pytest.mark.parametrize("sizes", [(30, 30, 30), (20, 100, 500)])
def test_three_new_topics_give_three_groups(topic_model, rng, sizes):
    rows, _, topics = window_with(rng, np.repeat([12, 13, 14], sizes))
    groups = report_on(topic_model, rows)["groups"]
    assert sorted(set(topics[group["rows"]]).pop() for group in groups) == [12, 13, 14]
    assert all(len(set(topics[group["rows"]])) == 1 for group in groups)
    scores = [group["score"] for group in groups]
    assert scores == sorted(scores, reverse=True)


def test_a_group_keeps_its_id_while_it_lasts(topic_model, rng):
    monitor, found = Monitor(topic_model), []
    for new in ([12] * 25, [12] * 25 + [13] * 60, [13] * 25, [], [12] * 25):
        rows, _, topics = window_with(rng, new)
        monitor.update(rows)
        found.append({topics[g["rows"][0] % 1000]: g["id"] for g in monitor.report()["groups"]})
    assert found == [{12: 1}, {12: 1, 13: 2}, {13: 2}, {}, {12: 3}]


@pytest.mark.parametrize("scale", [1.2, 5])
def test_scattered_outliers_are_novel_and_no_group(topic_model, rng, scale):
    rows = window_with(rng, [])[0]
    rows[::10] = rng.normal(0, scale, (100, WIDTH))
    report = report_on(topic_model, rows)
    assert report["groups"] == []
    assert report["alarms"][-1]["cause"] == "novel"
    assert "are unlike the training rows" in report["summary"]


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("topic", [0, 12])
def test_repeats_of_one_row_are_no_group(topic_model, rng, topic, noise):
    rows = window_with(rng, [])[0]
    rows[500:525] = topic_rows(rng, [topic])[0] + rng.normal(0, noise, (25, WIDTH))
    assert report_on(topic_model, rows)["groups"] == []


def test_repeats_of_a_groups_rows_are_among_its_members(topic_model, rng):
    rows, _, topics = window_with(rng, [12] * 20)
    copies = np.flatnonzero(topics != 12)[:20]
    rows[copies], topics[copies] = rows[topics == 12], 12
    (group,) = report_on(topic_model, rows)["groups"]
    assert group["rows"] == np.flatnonzero(topics == 12).tolist()


def test_bursts_of_similar_known_rows_do_not_alarm(topic_model, rng):
    for _ in range(5):
        sources = np.repeat(topic_rows(rng, known_topics(rng, 100))[0], 10, axis=0)
        report = report_on(topic_model, sources + rng.normal(0, 0.15, sources.shape))
        assert not report["drifted"]
        assert report["effective_rows"] < 200


def test_more_of_a_known_topic_is_a_change_of_the_mix(topic_model, rng):
    report = report_on(topic_model, window_with(rng, [3] * 500)[0])
    assert report["groups"] == []
    assert report["alarms"][-1]["cause"] == "mix"
    assert report["grew"][0]["label"] == WORDS[3]
    assert f"{WORDS[3]} grew from" in report["summary"]


def test_a_new_topic_is_found_in_wide_sparse_rows(fit, rng):
    def documents(topics):
        words = 200 * np.asarray(topics)[:, None] + rng.integers(200, size=(len(topics), 30))
        cells = np.repeat(np.arange(len(topics)), 30), words.ravel()
        return sp.csr_array((np.ones(words.size, np.float32), cells), (len(topics), 5000))

    model = fit(documents(rng.integers(5, size=1000)), metric="cosine")
    assert not report_on(model, documents(rng.integers(5, size=1000)))["drifted"]
    topics = rng.permutation(np.r_[rng.integers(5, size=960), [7] * 40])
    (group,) = report_on(model, documents(topics))["groups"]
    assert np.mean(topics[group["rows"]] == 7) > 0.9
    assert group["size"] >= 25


def test_a_summary_names_no_component_of_an_embedding_even_without_the_streams_texts(
    topic_model, rng
):
    rows = topic_rows(rng, np.r_[known_topics(rng, 950), [len(WORDS) - 1] * 50])[0]
    report = report_on(topic_model, rows)
    assert report["groups"][0]["columns"]
    assert report["summary"].startswith(f"{report['groups'][0]['size']} new rows of one kind;")
