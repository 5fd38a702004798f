"""Properties that every method must have."""

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import eigenmap
from eigenmap_training import METHODS, NUMAP
from tests.service.running import Server

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")

RECIPES = {name: (name, {}) for name in METHODS} | {
    "parametric": ("numap", {"refine": False}),
    "paper": ("numap", {"refine": False, "anchor": 0}),
    "minibatch": ("grease", {"solver": "minibatch", "batch_size": 150}),
    "everything": (
        "numap",
        {"metric": "cosine", "scale": "standard", "missing": "fill", "classify": True},
    ),
}


def quick(recipe, **settings):
    method, chosen = RECIPES[recipe]
    return METHODS[method](max_iter=20, **chosen, **settings)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    return tmp_path_factory.mktemp("models")


@pytest.fixture(scope="module")
def fits(digits, repository):
    fitted = {recipe: quick(recipe).fit(digits[0][:300], digits[1][:300]) for recipe in RECIPES}
    return {name: (fit, eigenmap.load(fit.save(repository / name))) for name, fit in fitted.items()}


@pytest.fixture(scope="module")
def server(fits, repository):
    with Server(repository) as running:
        yield running


def main_output(outputs):
    return np.asarray(outputs.get("map", outputs["spectral"]))


def assert_same_embedding(found, wanted):
    assert_allclose(found, wanted, rtol=0, atol=1e-4 * np.ptp(wanted))


@pytest.mark.parametrize("method", METHODS)
def test_scikit_learns_checks_pass(method):
    check_estimator(METHODS[method](max_iter=2), on_skip=None)


@pytest.mark.parametrize("recipe", RECIPES)
def test_torch_load_plain_onnxruntime_and_rest_agree(recipe, fits, server, digits):
    (estimator, model), rows = fits[recipe], digits[0][300:500]
    loaded = model.embed(rows)
    session = onnxruntime.InferenceSession(model.folder / "model.onnx")
    plain = dict(zip(model.outputs, session.run(model.outputs, {"rows": rows}), strict=True))
    served = server.embed(recipe, rows).json()
    assert_same_embedding(estimator.transform(rows), main_output(loaded))
    for name, values in loaded.items():
        same = assert_same_embedding if values.dtype.kind == "f" else assert_array_equal
        same(plain[name], values)
        same(served[name], values)


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_row_lands_alone_where_it_does_in_any_batch(recipe, fits, digits):
    (estimator, model), rows = fits[recipe], digits[0][300:600]
    for embed in (estimator.transform, lambda rows: main_output(model.embed(rows))):
        together = embed(rows)
        assert_same_embedding(np.vstack([embed(row[None]) for row in rows[:60]]), together[:60])
        assert_same_embedding(embed(rows[::-1])[::-1], together)


@pytest.mark.parametrize("recipe", RECIPES)
def test_the_embedding_is_the_transform_of_the_training_rows(recipe, fits, digits):
    assert_same_embedding(fits[recipe][0].transform(digits[0][:300]), fits[recipe][0].embedding_)


@pytest.mark.parametrize("recipe", RECIPES)
def test_the_graph_has_standard_operators_only(recipe, fits):
    graph = onnx.load(fits[recipe][1].folder / "model.onnx")
    onnx.checker.check_model(graph, full_check=True)
    assert {node.domain for node in graph.graph.node} == {""}


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_fit_repeats_exactly_and_makes_no_tensor_without_a_device(recipe, fits, digits, tmp_path):
    with torch.device("meta"):
        again = quick(recipe, device="cpu").fit(digits[0][:300], digits[1][:300])
        again.transform(digits[0][:3])
        folder = again.save(tmp_path)
    for name in ("model.onnx", "reference.npz", "manifest.json"):
        assert (folder / name).read_bytes() == (fits[recipe][1].folder / name).read_bytes()


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize("size", [1e4, 1e18, 1e30])
def test_a_far_row_is_novel_and_finite(recipe, fits, size):
    found = fits[recipe][1].embed(np.random.default_rng(0).choice([-size, size], (1, 64)))
    assert found["novel"].all()
    assert np.isfinite(main_output(found)).all()


def test_a_row_that_overflows_float32_when_scaled_is_refused_by_its_number(digits, tmp_path):
    estimator = NUMAP(scale="standard", max_iter=2).fit(digits[0][:100] / 1000)
    rows = np.vstack([digits[0][:1] / 1000, np.tile([-3e38, 3e38], 32)])
    for embed in (estimator.transform, eigenmap.load(estimator.save(tmp_path)).embed):
        with pytest.raises(eigenmap.InputError, match="row 1 has values too large"):
            embed(rows)


@pytest.mark.gpu
@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
@pytest.mark.parametrize("recipe", RECIPES)
def test_a_fit_on_cuda_saves_a_model_that_agrees_with_it(recipe, fits, digits, tmp_path):
    estimator = quick(recipe, device="cuda").fit(digits[0][:300], digits[1][:300])
    found = eigenmap.load(estimator.save(tmp_path)).embed(digits[0][300:500])
    assert_same_embedding(main_output(found), estimator.transform(digits[0][300:500]))
    assert_allclose(estimator.eigenvalues_, fits[recipe][0].eigenvalues_, rtol=0.1)


def test_frames_keep_their_names_through_a_pipeline_and_into_the_model(digits, tmp_path):
    frame = pd.DataFrame(digits[0][:200], index=range(7, 207)).add_prefix("pixel ")
    pipeline = make_pipeline(StandardScaler(), NUMAP(max_iter=5)).set_output(transform="pandas")
    found = pipeline.fit_transform(frame)
    assert (list(found.columns), list(found.index)) == (["map_1", "map_2"], list(frame.index))
    shuffled = pipeline[0].transform(frame).iloc[:, ::-1].assign(extra="text")
    assert_same_embedding(pipeline[1].transform(shuffled), found.to_numpy())
    assert eigenmap.load(pipeline[1].save(tmp_path)).columns == list(frame.columns)
    with pytest.raises(eigenmap.InputError, match="lack the model's column 'pixel 9'"):
        pipeline[1].transform(shuffled.drop(columns="pixel 9"))
