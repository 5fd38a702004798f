"""The page of `evaluate --report`, read in a browser, and the figure of `embed --plot`."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from numpy.testing import assert_allclose
from playwright.sync_api import sync_playwright
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import cdist
from sklearn.manifold import trustworthiness

import eigenmap
from eigenmap.cli import main
from eigenmap_training import NUMAP, GrEASE, MultiScale
from eigenmap_training.evaluation.report.charts import largest_eigengap
from eigenmap_training.evaluation.report.clusters import find_clusters
from eigenmap_training.evaluation.report.colors import BACKGROUND, CLASSES
from eigenmap_training.evaluation.report.images import as_images
from eigenmap_training.evaluation.report.multiscale import glyphs, petal_weights
from eigenmap_training.evaluation.report.projection import project
from tests.programs import require_program

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")

MARKUP = ["<img src=x onerror=alert(1)>", '"><script>alert(2)</script>', "$\\frac{$ {{ 7*7 }} 猫"]


@pytest.fixture(scope="module")
def browser():
    path = require_program("chromium", "chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@pytest.fixture
def report(browser, tmp_path):
    """Opens the report of a model on a table. It must make no request and log no error."""
    page, errors = browser.new_page(), []
    page.on("console", lambda message: errors.append(message.text))
    page.on("request", lambda r: r.url.endswith("/report.html") or errors.append(r.url))

    def report(model, table, *flags):
        table.to_csv(data := tmp_path / "<b>rows.csv", index=False)
        path = tmp_path / "report.html"
        assert main(["evaluate", str(model), str(data), "--report", str(path), *flags]) == 0
        page.goto(path.as_uri())
        return page

    yield report
    page.close()
    assert errors == []


@pytest.fixture(scope="module")
def groups():
    """Three groups with markup for names. Each has high values in the column of its name."""
    kind = np.repeat([0, 1, 2], [70, 50, 30])
    rows = np.random.default_rng(0).normal(size=(150, 6)) + 9 * np.eye(6)[kind]
    return pd.DataFrame(rows, columns=[*MARKUP, "a", "b", "c"]).assign(kind=np.array(MARKUP)[kind])


@pytest.fixture(scope="module")
def groups_model(groups, tmp_path_factory):
    numap = NUMAP(max_iter=60).fit(groups.drop(columns="kind"), groups.kind)
    return numap.save(tmp_path_factory.mktemp("groups"))


def pixel_table(rows):
    return pd.DataFrame(rows).add_prefix("x")


def dots(page, selector):
    paths = page.locator(selector).evaluate_all("all => all.map(path => path.getAttribute('d'))")
    return np.array(re.findall(r"M(\d+) (\d+)h0", "".join(paths)), float)


def test_the_map_shows_each_row_where_the_model_puts_it(report, example_model, digits):
    page = report(example_model.folder, pixel_table(digits[0][:150]))
    assert len(dots(page, f"#map path[stroke='{BACKGROUND}']")) == 1797
    plotted, embedding = (
        dots(page, f"#map path[stroke='{CLASSES[0]}']"),
        example_model.embed(digits[0]),
    )
    plotted, embedding = np.sort(plotted * [1, -1], axis=0), np.sort(embedding["map"][:150], axis=0)
    scale = np.ptp(plotted[:, 0]) / np.ptp(embedding[:, 0])
    assert_allclose(plotted - plotted[0], scale * (embedding - embedding[0]), atol=2.5)
    wanted = trustworthiness(
        digits[0][:150], example_model.embed(digits[0][:150])["map"], n_neighbors=15
    )
    assert float(page.locator("dt:text('trustworthiness') + dd").inner_text()) == pytest.approx(
        wanted, abs=2e-3
    )


def test_a_novel_row_is_ringed_and_the_least_faithful_is_named(report, example_model, digits):
    rows = digits[0][:150] + np.random.default_rng(0).random((150, 64)) / 100
    rows[77, [0, 32, 39]] = 60  # at edges that no digit touches
    table = pixel_table(rows).assign(name=[f"scan-{i}" for i in range(150)])
    page = report(example_model.folder, table, "--id", "name")
    assert page.locator("#map .novel circle").count() == 1

    embedding = example_model.embed(rows)["map"]
    true, plotted = (cdist(side, side).argsort(1).argsort(1) for side in (rows, embedding))
    penalties = ((true - 15).clip(0) * (plotted <= 15) + (plotted - 15).clip(0) * (true <= 15)).sum(
        1
    )
    assert page.locator("#distortion td").first.inner_text().split() == [
        "A",
        f"scan-{penalties.argmax()}",
    ]


def test_cluster_cards_show_the_distinguishing_column_and_escape_markup(
    report, groups, groups_model
):
    page = report(groups_model, groups, "--label", "kind", "--id", "kind")
    cards = page.locator("#clusters .card").all()
    assert [card.locator("td").first.text_content() for card in cards] == MARKUP
    assert [card.locator("bdi").all_inner_texts() for card in cards] == [[name] for name in MARKUP]
    mean = groups[MARKUP[0]][:70].mean()
    assert float(cards[0].locator("td").nth(2).inner_text()) == pytest.approx(mean, abs=0.01)
    assert page.locator("#split small").all_inner_texts() == ["80 rows", "70 rows"]
    assert "<b>rows.csv" in page.locator("h1").inner_text()
    assert page.locator("script, img, #stages").count() == 0
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_model_with_stages_gets_its_sequence_response_and_petals(report, digits, tmp_path):
    rows = digits[0][:150]
    multiscale = MultiScale(n_stages=4, max_modes=20, max_iter=10).fit(rows)
    page = report(multiscale.save(tmp_path / "model"), pixel_table(rows))
    captions = page.locator(".sequence b").all_inner_texts()
    assert captions == [f"{modes} modes" for modes in multiscale.stage_modes_]
    assert len(dots(page, ".sequence path")) == 4 * 150
    heights = page.locator("#response rect title").all_text_contents()
    assert_allclose(np.array(heights, float), multiscale.spectral_response_, rtol=0.01)
    counts = page.locator(".glyph title").all_text_contents()
    assert sum(int(text.split()[0]) for text in counts) == 150
    assert page.locator(".glyph .outline").count() == 10 * len(counts)
    assert page.locator("#tiles image").count() > 10


@pytest.mark.parametrize(
    ("estimator", "title"),
    [
        (GrEASE(4), "the first two spectral coordinates"),
        (GrEASE(1), "the only coordinate"),
        (MultiScale(3, n_stages=2, max_modes=5), "the 3-dimensional map"),
        (NUMAP(output_metric="sphere"), "the sphere, unrolled"),
    ],
)
def test_every_kind_of_map_is_drawn(report, groups, tmp_path, estimator, title):
    rows = groups.drop(columns="kind")
    model = estimator.set_params(max_iter=5).fit(rows).save(tmp_path / "model")
    page = report(model, rows)
    assert title in page.locator("#map figcaption").inner_text()
    assert len(np.unique(dots(page, "#split .dots path"), axis=0)) > 100


@pytest.mark.parametrize("surface", ["sphere", "cylinder"])
def test_unrolling_is_equal_area(example_model, monkeypatch, surface):
    embedding = np.random.default_rng(0).normal(size=(40_000, 3))
    embedding /= np.linalg.norm(embedding, axis=1, keepdims=True)
    monkeypatch.setitem(example_model.manifest.settings, "output_metric", surface)
    monkeypatch.setitem(example_model.reference.outputs, "map", embedding)
    flat = project(example_model, {"map": embedding}).rows
    # Uniform points on a sphere fill an ellipse uniformly or, unrolled as a cylinder, a rectangle.
    radius = np.linalg.norm(
        flat / np.abs(flat).max(0), 2 if surface == "sphere" else np.inf, axis=1
    )
    assert_allclose(np.quantile(radius**2, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.02)


def test_petal_areas_are_the_mean_participation_and_its_weighted_share():
    spectral = np.array([[1.0, -2.0], [-3.0, 6.0], [1.0, 1.0]])
    cells = [(0, 0, np.array([0, 1])), (9, 9, np.array([2]))]
    first, second = glyphs(spectral, petal_weights(np.array([30.0, 10.0])), cells)
    assert_allclose(np.square([first.outlines, first.fills]) * 4, [[2, 4], [3, 2]], rtol=0.01)
    assert_allclose(np.square([second.outlines, second.fills]) * 4, [[1, 1], [1.5, 0.5]], rtol=0.01)


def test_images_are_distinguished_from_other_rows_of_a_square_width(digits):
    noise = np.random.default_rng(0).normal(size=(300, 256))
    assert as_images(digits[0], "auto").shape == (8, 8)
    assert as_images(digits[0], "none") is None
    for rows in (noise, noise + 3 * noise[:, :1], gaussian_filter1d(noise, 15, axis=1)):
        assert as_images(rows, "auto") is None


def test_a_tile_is_the_mean_of_its_images():
    rows = np.random.default_rng(0).integers(0, 256, size=(40, 2 * 5 * 3)).astype(float)
    url = as_images(rows, (2, 5, 3)).mean(np.arange(3))
    tile = imread(io.BytesIO(base64.b64decode(url.split(",")[1])))
    assert_allclose(255 * tile[..., :3], rows[:3].mean(0).reshape(2, 5, 3), atol=2)


def test_a_map_without_gaps_is_cut_into_regions_and_not_called_clustered():
    clusters, separated = find_clusters(np.random.default_rng(0).normal(size=(600, 2)))
    assert not separated
    assert sorted(np.concatenate(clusters)) == list(range(600))


@pytest.mark.parametrize(
    ("eigenvalues", "after", "is_clear"),
    [([0, 0.001, 0.2, 0.21], 2, True), ([0.01, 0.04, 0.09, 0.16], 3, False), ([0, 0], 0, False)],
)
def test_only_a_gap_that_stands_out_is_clear(eigenvalues, after, is_clear):
    gap = largest_eigengap(np.array(eigenvalues))
    assert (gap.after, gap.is_clear) == (after, is_clear)


def plot(model, table, path, *flags):
    table.to_csv(data := path.with_suffix(".csv"), index=False)
    assert main(["embed", str(model), str(data), "--plot", str(path), *flags]) == 0
    return path


def test_the_plot_puts_each_class_where_the_model_does(groups, groups_model, tmp_path):
    image = imread(plot(groups_model, groups, tmp_path / "map.png", "--label", "kind"))[..., :3]
    embedding = eigenmap.load(groups_model).embed(groups)["map"]
    plotted, wanted = [], []
    for name, color in zip(sorted(MARKUP), CLASSES, strict=False):
        y, x = np.nonzero(np.abs(image - to_rgb(color)).max(axis=2) < 0.09)
        plotted.append([np.median(x), -np.median(y)])
        wanted.append(np.median(embedding[groups.kind == name], axis=0))
    plotted, wanted = (side - np.mean(side, axis=0) for side in (plotted, wanted))
    assert_allclose(plotted / np.linalg.norm(plotted), wanted / np.linalg.norm(wanted), atol=0.06)


@pytest.mark.parametrize("count", [0, 1, 150])
def test_the_plot_takes_any_number_of_rows(groups, groups_model, tmp_path, count):
    table = groups.assign(kind=np.linspace(0, 1, 150))[:count]
    path = plot(groups_model, table, tmp_path / "map.svg", "--label", "kind")
    assert ElementTree.parse(path).getroot().tag.endswith("svg")
    assert f"{count} row" in path.read_text()
