"""What the map shows and does. The tiny models' coordinates are known in closed form."""

import numpy as np
import pytest
from playwright.sync_api import expect

from eigenmap_training import NUMAP
from tests.service.tiny_models import EIGENVALUES, EVERY_OUTPUT, expected, some_rows

# Just past the novelty threshold, and inside the map in every view.
NOVEL = np.array([[-12, -4, -5], [11, -7, -5], [2, 6, 12.5]])
ORDINARY = np.array([[1, 1, 1], [-3, 2, 0]])


def assert_drawn_at(marks, positions):
    """Equal up to a shift and one scale, with y upwards. Returns the scale in pixels a unit."""
    positions = positions[np.argsort(positions[:, 0])] * [1, -1]
    marks, positions = marks - marks.mean(0), positions - positions.mean(0)
    scale = np.linalg.norm(marks) / np.linalg.norm(positions)
    np.testing.assert_allclose(marks, scale * positions, atol=2)
    return scale


@pytest.fixture
def open_paused(server, new_model, visit):
    """`open_paused()` returns a paused page that shows the novel and the ordinary rows."""

    def open_page(ids="abcde", labels=("wet",) * 5, **options):
        name, rows = new_model(**options), np.vstack([NOVEL, ORDINARY])
        viewer = visit(server.url, name)
        server.embed(name, rows, ids=list(ids), labels=labels).raise_for_status()
        viewer.expect_rows(5)
        viewer.page.click("#pause")
        return viewer

    return open_page


def test_each_view_draws_rows_at_their_coordinates(open_paused):
    viewer, truth = open_paused(), expected(NOVEL)
    assert_drawn_at(viewer.novel_marks(3), truth["map"])
    viewer.page.click("text=Spectral")
    assert_drawn_at(viewer.novel_marks(3), truth["spectral"])

    viewer.page.click("text=Diffusion")
    viewer.page.fill("[name=t]", "4")
    viewer.expect_text("#t-value", "t = 4")
    diffusion = expected(NOVEL, t=4)["diffusion"]
    assert_drawn_at(viewer.novel_marks(3), diffusion)
    viewer.page.select_option("[name=x]", "mode 2")
    viewer.page.select_option("[name=y]", "mode 1")
    assert_drawn_at(viewer.novel_marks(3), diffusion[:, ::-1])


def test_dragging_pans_and_the_wheel_zooms_about_the_pointer(open_paused):
    viewer = open_paused()
    before = viewer.novel_marks(3)
    viewer.drag((300, 300), (330, 290))
    np.testing.assert_allclose(viewer.novel_marks(3), before + np.array([30, -10]), atol=1)
    viewer.press("0")
    viewer.point_at(*before[0])
    viewer.page.mouse.wheel(0, 200)
    viewer.wait_for_frame()
    after = viewer.novel_marks(3)
    np.testing.assert_allclose(after[0], before[0], atol=2)
    assert np.ptp(after[:, 0]) < 0.8 * np.ptp(before[:, 0])


def test_each_coloring_and_theme_changes_the_picture(open_paused):
    viewer, pictures = open_paused(), set()
    for coloring in ("Label", "Age", "Novelty", "Fiedler"):
        viewer.page.select_option("[name=color]", coloring)
        pictures.add(viewer.pixels().tobytes())
    assert len(pictures) == 4
    assert np.median(viewer.pixels()) > 200
    viewer.page.click("#theme")
    assert np.median(viewer.pixels()) < 50


def test_a_hovered_row_shows_its_id_and_label_as_text_and_asks_for_a_refit(open_paused):
    markup = "<img src=x onerror=alert(1)>"
    viewer = open_paused(ids=[markup, *"bcde"], labels=["<b>odd</b>"] * 5)
    viewer.point_at(*viewer.novel_marks(3)[0])
    for text in ("Novel row", markup, "<b>odd</b>", "-17, -3"):
        viewer.expect_text("#tooltip", text)
    viewer.expect_text("#legend", "<b>odd</b>")
    viewer.drag(viewer.novel_marks(3)[0])
    viewer.expect_text("#explanation", markup)
    viewer.expect_text("#explanation", "Refit it to get explanations")


def test_a_lasso_downloads_just_the_rows_inside_it(open_paused):
    viewer = open_paused(ids=[2**62 + 1, *"bcde"], labels=['=1+1,"x"'] * 5)
    x, y = viewer.novel_marks(3)[0]
    viewer.page.click("#lasso")
    viewer.drag((x - 15, y - 15), (x + 15, y - 15), (x + 15, y + 15), (x - 15, y + 15))
    viewer.expect_text("#selection", "1 row, 1 novel")
    ((_, row),), truth = viewer.download("#selection-download").iterrows(), expected(NOVEL)
    assert (row["id"], row["given_label"], row["novel"]) == (str(2**62 + 1), '\'=1+1,"x"', True)
    for name in ("map", "spectral", "diffusion"):
        np.testing.assert_allclose([row[f"{name}_1"], row[f"{name}_2"]], truth[name][0], 1e-6)


def test_the_keyboard_pans_zooms_inspects_and_selects(open_paused):
    viewer, positions = open_paused(), expected(NOVEL)["map"]
    before = viewer.novel_marks(3)
    viewer.press("ArrowLeft")
    assert (viewer.novel_marks(3)[:, 0] > before[:, 0] + 20).all()
    viewer.press("-")
    assert assert_drawn_at(viewer.novel_marks(3), positions) < 0.8 * assert_drawn_at(
        before, positions
    )
    viewer.press("[", "[")
    viewer.expect_text("#tooltip dd:first-of-type", "d")
    viewer.press("Enter")
    viewer.expect_text("#explanation dd:first-of-type", "d")
    viewer.press("a")
    assert viewer.download("#selection-download")["id"].tolist() == list("abcde")
    viewer.press(" ")
    viewer.expect_text("#connection", "Live")


def test_a_row_far_off_the_map_is_drawn_at_its_edge(server, new_model, visit):
    viewer = visit(server.url, name := new_model())
    server.embed(name, [[1e6, 0, 0]])
    viewer.expect_rows(1)
    assert viewer.novel_marks(1)[0, 0] > viewer.pixels().shape[1] - 20


def test_stages_get_a_slider_and_petals(open_paused):
    response = [4.0, 0.25]
    viewer = open_paused(outputs=EVERY_OUTPUT, details={"spectral_response": response})
    truth = expected(NOVEL)
    assert_drawn_at(viewer.novel_marks(3), truth["stages"][:, 1])
    viewer.page.fill("[name=stage]", "0.5")
    assert_drawn_at(viewer.novel_marks(3), truth["stages"].mean(axis=1))
    viewer.page.fill("[name=stage]", "0")
    viewer.expect_text("#stage-value", "stage 1 of 2")
    assert_drawn_at(marks := viewer.novel_marks(3), truth["stages"][:, 0])

    viewer.point_at(*marks[0])
    viewer.expect_text("#tooltip", "étrange")
    measure = "paths => paths.map(path => path.getBBox().width * path.getBBox().height)"
    areas = [
        viewer.page.eval_on_selector_all(f".petals .{k}", measure) for k in ("outline", "fill")
    ]
    u = np.abs(truth["spectral"][truth["spectral"][:, 0].argmin()])
    np.testing.assert_allclose(np.divide(areas, areas[0][0]), [u, u * response] / u[0], rtol=0.01)


def test_a_model_without_a_map_opens_on_its_spectrum(open_paused):
    viewer = open_paused(outputs=["spectral", "fiedler", "novelty", "novel"])
    assert viewer.page.locator("#views label:visible").all_inner_texts() == ["Spectral"]
    assert_drawn_at(viewer.novel_marks(3), expected(NOVEL)["spectral"])
    expect(viewer.page.locator("#eigenvalues")).to_have_accessible_name(str(EIGENVALUES)[1:-1])


def test_a_map_of_one_axis_leaves_the_spectral_view_two_modes(open_paused):
    viewer = open_paused(axes=1)
    viewer.page.click("text=Spectral")
    assert_drawn_at(viewer.novel_marks(3), expected(NOVEL)["spectral"])


def test_a_sphere_rotates_and_only_its_near_side_is_selected(server, new_model, visit):
    rows = some_rows(300)
    fitted = NUMAP(output_metric="sphere", n_spectral=3, max_iter=5).fit(rows)
    viewer = visit(server.url, name := new_model(fitted.save))
    server.embed(name, rows[:150], ids=list(range(150)))
    viewer.expect_rows(150)

    def near_side():
        viewer.press("a")
        picked = viewer.download("#selection-download")
        return set(picked["id"]), picked[["map_1", "map_2"]].mean().to_numpy()

    first, facing = near_side()
    viewer.drag((150, 200), (550, 200))  # about half a turn
    second, then_facing = near_side()
    assert facing @ then_facing < 0
    assert len(first & second) < len(first | second) / 2


def test_nothing_overflows_a_phone(server, new_model, visit):
    name = new_model(outputs=EVERY_OUTPUT)
    viewer = visit(server.url, name, size=(340, 700))
    viewer.expect_text("#waiting", "curl")
    for view in ("Map", "Diffusion"):
        viewer.page.tap(f"#views >> text={view}")
        assert viewer.page.evaluate("document.documentElement.scrollWidth") == 340
        for control in viewer.page.locator("button:visible, select:visible, input:visible").all():
            box = control.bounding_box()
            assert 0 <= box["x"] <= 340 - box["width"]
