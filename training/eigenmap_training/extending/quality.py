"""How good a fit is on the rows that its landmarks did not see, in figures and in plain words."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap_training.graphs.cloud import Cloud
from eigenmap_training.graphs.scan import nearest
from eigenmap_training.inputs.projection import lengths
from eigenmap_training.running.job import Job, array

_NEIGHBOURS = 15
_PAIRS = 4000
# A map is poor if fewer than half of a row's neighbours are in the tenth of the map nearest to it.
_VICINITY = 0.1
_POOR_SHARE = 0.5
_JUDGED_ROWS = 200


def measure(
    cloud: Cloud,
    judged: NDArray[np.intp],
    places: NDArray[Any],
    judged_places: NDArray[Any],
    novel: NDArray[np.bool_],
    job: Job,
) -> dict[str, float]:
    """`places` are all the cloud's; `judged_places` and `novel` are those of `judged`, as new."""
    true = cloud.neighbours.indices[judged, :_NEIGHBOURS]
    k = true.shape[1]
    # A map in the user's units may be too large, or too small, to square.
    centre, size = places.mean(0, np.float64), float(np.abs(places).max()) or 1
    places, judged_places = ((Y - centre) / size for Y in (places, judged_places))
    found = array(nearest(job.tensor(judged_places), job.tensor(places), k + 1))
    # Drop each row's own place from its list, or else the last of the list.
    order = np.argsort(found == judged[:, None], axis=1, kind="stable")[:, :k]
    found = np.take_along_axis(found, order, axis=1)
    first, second = job.rng.integers(len(judged), size=(2, _PAIRS))
    first, second = first[first != second], second[first != second]
    apart = lengths(cloud.points[judged[first]] - cloud.points[judged[second]])
    apart_on_map = np.linalg.norm(judged_places[first] - judged_places[second], axis=1)
    _note_if_poor(true[:_JUDGED_ROWS], places, judged_places[:_JUDGED_ROWS], job)
    return {
        "neighbours_kept": float((true[:, :, None] == found[:, None, :]).any(2).mean()),
        "distance_rank": _rank_correlation(apart, apart_on_map),
        "novel_share": float(novel.mean()),
    }


def _note_if_poor(
    true: NDArray[np.integer], places: NDArray[Any], judged_places: NDArray[Any], job: Job
) -> None:
    if len(places) * _VICINITY < 2 * true.shape[1]:
        return
    others = places[job.sample(len(places), 1000)]
    radii = [np.quantile(np.linalg.norm(others - y, axis=1), _VICINITY) for y in judged_places]
    distances = np.linalg.norm(places[true] - judged_places[:, None], axis=2)
    if (share := np.mean(distances <= np.array(radii)[:, None])) < _POOR_SHARE:
        job.note(
            f"the map is poor: only {share:.0%} of a row's nearest neighbours lie anywhere near it "
            "on the map, so read little into where a row lands. The rows may have no structure "
            "that so few dimensions can show, or their columns may need another scale or metric."
        )


def _rank_correlation(first: NDArray[Any], second: NDArray[Any]) -> float:
    """Spearman's; 0 where either is constant."""
    from scipy.stats import spearmanr

    return float(spearmanr(first, second)[0]) if np.ptp(first) and np.ptp(second) else 0.0
