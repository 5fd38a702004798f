import numpy as np
import pytest
from scipy.spatial.distance import cdist

from eigenmap.reference import MAX_ROWS, Reference


def training_outputs(count, modes=3):
    spectral = np.random.default_rng(0).normal(size=(count, modes)).astype(np.float32)
    return {"spectral": spectral, "map": 2 * spectral[:, :2], "novel": np.zeros(count, bool)}


def test_the_sample_is_bounded_and_keeps_rows_with_their_labels():
    outputs = training_outputs(3 * MAX_ROWS)
    labels = np.where(outputs["spectral"][:, 0] > 0, "east", "ouest é")
    reference = Reference.from_npz(Reference.from_training(outputs, labels).to_npz())
    sample = reference.outputs
    assert {name: len(sample[name]) for name in sample} == {"map": MAX_ROWS, "spectral": MAX_ROWS}
    np.testing.assert_array_equal(sample["map"], 2 * sample["spectral"][:, :2])
    np.testing.assert_array_equal(reference.labels == "east", sample["spectral"][:, 0] > 0)


def test_regions_count_every_training_row_at_its_nearest_centre():
    outputs = training_outputs(3 * MAX_ROWS)
    regions = Reference.from_npz(Reference.from_training(outputs, None).to_npz()).regions
    nearest = cdist(outputs["spectral"], regions.centres).argmin(axis=1)
    np.testing.assert_array_equal(regions.of(outputs["spectral"]), nearest)
    np.testing.assert_array_equal(regions.counts, np.bincount(nearest))
    assert len(regions.counts) > 30


@pytest.mark.parametrize(
    ("spectral", "counts"),
    [
        (np.arange(5.0)[:, None], [5]),
        (np.zeros((400, 2)), [400]),
        (np.repeat([[0.0], [1.0]], [300, 100], axis=0), [300, 100]),
    ],
    ids=["five rows", "one point", "two points"],
)
def test_few_distinct_rows_make_few_regions(spectral, counts):
    reference = Reference.from_training({"spectral": spectral.astype(np.float32)}, None)
    assert reference.regions.counts.tolist() == counts


def test_the_same_rows_give_the_same_file():
    first, second = (Reference.from_training(training_outputs(900), None) for _ in range(2))
    np.testing.assert_array_equal(first.regions.centres, second.regions.centres)
