"""How faithful a map is to its rows. Any map will do, not just eigenmap's, and torch is not needed.

>>> trustworthiness(rows, places)

`rows` is [n, columns], dense or sparse, and `metric` ("euclidean" or "cosine") is the distance
between them. `places` is [n, dimensions], with Euclidean distances. Of more than `max_rows` rows,
a sample drawn with `random_state` is scored, the same one by every function; None scores them all.
"""

from eigenmap_training.metrics.distances import distance_rank
from eigenmap_training.metrics.neighbourhoods import continuity, neighbours_kept, trustworthiness
from eigenmap_training.metrics.spectra import GrassmannScore, eigenvector_sin2, grassmann_score
from eigenmap_training.metrics.votes import knn_accuracy

__all__ = [
    "GrassmannScore",
    "continuity",
    "distance_rank",
    "eigenvector_sin2",
    "grassmann_score",
    "knn_accuracy",
    "neighbours_kept",
    "trustworthiness",
]
