import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.signal import lfilter
from sklearn.datasets import make_blobs
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.neighbors import KNeighborsClassifier

import eigenmap
from eigenmap_training import NUMAP, GrEASE
from eigenmap_training.novelty.score import neighbor_term
from eigenmap_training.preprocessing import projection

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")


@pytest.fixture
def fit(tmp_path):
    """Novelty does not depend on the networks, so they get one step."""
    return lambda rows, **settings: eigenmap.load(
        GrEASE(2, max_iter=1, **settings).fit(rows).save(tmp_path)
    )


def novel_share(model, rows):
    return model.embed(rows, "novel")["novel"].mean()


def autoregressive(coefficient, n_rows, n_columns):
    noise = np.random.default_rng(0).normal(size=(n_rows + 1000, n_columns))
    return lfilter([1], [1, -coefficient], noise, axis=0)[1000:]


@pytest.mark.parametrize("width", [1, 2, 20, 300])
def test_about_one_ordinary_row_in_a_hundred_is_novel(fit, width):
    rows = make_blobs(6000, width, centers=4, random_state=0)[0]
    model = fit(rows[:1500])
    assert 0.003 < novel_share(model, rows[1500:]) < 0.03
    assert novel_share(model, rows[:1500]) < 0.003
    assert not any("almost equal" in note for note in model.manifest.notes)


@pytest.mark.parametrize(
    ("coefficient", "k_means"), [(0, False), (0.9, False), (0.99, False), (0, True), (0.9, True)]
)
def test_later_rows_of_a_steady_series_are_ordinary(fit, monkeypatch, coefficient, k_means):
    if k_means:
        monkeypatch.setattr(projection, "MAX_ROW_LANDMARKS", 1000)
        monkeypatch.setattr("eigenmap_training.out_of_sample.landmarks._SEARCH_COST", 1024 * 76)
    past, later = np.split(autoregressive(coefficient, 20_000, 12), [4000])
    model = fit(past)
    assert 0.002 < novel_share(model, later) < 0.04
    assert novel_share(model, later + 2 * past.std()) > 0.9
    assert model.manifest.settings["series"] is (coefficient > 0)
    assert any("a series" in note for note in model.manifest.notes) == (coefficient > 0)


def test_the_setting_series_overrules_the_rows(fit):
    past, later = np.split(autoregressive(0.99, 6000, 6), [2000])
    order = np.random.default_rng(0).permutation(2000)
    denied = fit(past, series=False)
    assert denied.manifest.settings["series"] is False
    assert novel_share(denied, later) == novel_share(fit(past, series=True), later)
    assert novel_share(fit(past[order]), later) > 3 * novel_share(denied, later)
    told = fit(autoregressive(0, 200, 3), series=True)
    assert told.manifest.settings["series"] is True
    assert not any("a series" in note for note in told.manifest.notes)


@pytest.mark.parametrize("series", [False, True])
@pytest.mark.parametrize("width", [20, 150])
def test_a_broken_relation_between_sensors_is_novel_within_their_ranges(fit, series, width):
    rng = np.random.default_rng(1)
    states = autoregressive(0.8 * series, 3000, 10)
    rows = states / states.std() @ rng.normal(size=(10, width)) + 0.05 * rng.normal(
        size=(3000, width)
    )
    model, later = fit(rows[:2000], series=series, scale="standard"), rows[2000:]
    assert novel_share(model, later) < 0.03
    later[:, 3] += 0.7 * later[:, 3].std()
    assert novel_share(model, later) > 0.9


def test_few_wide_rows_still_flag_rows_of_another_kind(fit):
    rng = np.random.default_rng(0)
    spreads = np.arange(1, 385) ** -0.4
    own, other = (rng.normal(size=(400, 384)) * spreads + 3 * np.eye(384)[i] for i in (0, 300))
    model = fit(own[:160], metric="cosine")
    assert novel_share(model, own[160:]) < 0.1
    assert novel_share(model, other) > 0.8


def word_counts(first_words, rng):
    """For each first word, a row of 30 words out of the 1,000 that follow it."""
    words = (first_words[:, None] + rng.integers(1000, size=(len(first_words), 30))).ravel()
    rows = np.arange(len(words)) // 30
    return sp.csr_array((np.ones(len(words)), (rows, words)), shape=(len(first_words), 50_000))


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_unknown_words_and_an_empty_text_are_novel_in_wide_tf_idf(fit, metric):
    rng = np.random.default_rng(0)
    counts = word_counts(1000 * (np.arange(2000) % 5), rng)
    weigh = TfidfTransformer().fit(counts[:1500]).transform
    model = fit(weigh(counts[:1500]), metric=metric)
    assert novel_share(model, weigh(counts[1500:])) < 0.03
    assert novel_share(model, weigh(word_counts(rng.integers(5000, 49_000, 50), rng))) == 1
    assert novel_share(model, sp.csr_array((1, 50_000))) == 1


@pytest.fixture(scope="module")
def digit_scores(digits, tmp_path_factory):
    """Fit a map, and return the novel share and the 5-NN accuracy of other digits on it."""
    order = np.random.default_rng(0).permutation(len(digits[0]))
    rows, labels = (each[order] for each in digits)

    def score(chosen):
        noise = 1e-5 * np.random.default_rng(0).normal(size=(len(chosen), 64))
        numap = NUMAP(max_iter=100).fit(rows[chosen] + noise)
        new = eigenmap.load(numap.save(tmp_path_factory.mktemp("model"))).embed(rows[400:])
        vote = KNeighborsClassifier(5).fit(numap.transform(rows[:400]), labels[:400])
        return new["novel"].mean(), vote.score(new["map"], labels[400:]), numap.notes_

    return score(np.arange(400)), score


@pytest.mark.parametrize(
    "chosen",
    [np.tile(np.arange(400), 3), np.arange(400).repeat(17), np.r_[:400, :100, :100]],
    ids=["stacked", "in runs of 17", "only some"],
)
def test_near_duplicates_change_neither_the_novel_share_nor_the_accuracy(digit_scores, chosen):
    (plain_share, plain_accuracy, _), score = digit_scores
    share, accuracy, notes = score(chosen)
    assert share == pytest.approx(plain_share, abs=0.02)
    assert accuracy > plain_accuracy - 0.02
    assert any(f"{len(chosen) - 400:,} of {len(chosen):,} rows" in note for note in notes)
    assert not any("series" in note for note in notes)


def test_exact_copies_of_wide_rows_do_not_leak_into_the_hold_out(fit):
    rows = np.random.default_rng(0).normal(size=(1000, 400))
    assert novel_share(fit(np.tile(rows[:300], (3, 1))), rows[300:]) < 0.1


def test_tight_clusters_are_not_taken_for_copies(fit):
    rows = make_blobs(1500, 5, centers=50, cluster_std=0.05, random_state=0)[0]
    model = fit(rows[:1000])
    assert not any("almost equal" in note for note in model.manifest.notes)
    assert novel_share(model, rows[1000:] + 0.3) > 0.9


def test_the_neighbor_term_matches_its_closed_form_and_ignores_the_last_landmark():
    distances = torch.tensor([[1.0, 2.0, 5.0]])
    for last in ([5.0, 0.0], [0.0, -5.0]):
        offsets = torch.tensor([[[1.0, 0.0], [0.0, 2.0], last]])
        harmonic_mean, weighted_offset = 3 / (1 + 1 / 4 + 0), np.array([0.8, 0.2 * 2])
        expected = harmonic_mean + weighted_offset @ weighted_offset / 2
        assert float(neighbor_term(offsets, distances)) == pytest.approx(expected, rel=0.003)


def test_the_stored_novel_share_is_that_of_new_rows_when_the_axes_overfit(fit):
    train, new = np.split(np.random.default_rng(0).normal(size=(1200, 768)), [600])
    model = fit(train)
    assert model.manifest.quality["novel_share"] == pytest.approx(novel_share(model, new), abs=0.05)
