"""Quality metrics for any embedding, whichever method made it. They do not need torch.

Distances are exact, so by default each metric scores a sample of at most 5,000 rows. Invalid
input raises `eigenmap.InputError`.
"""

from eigenmap_training.metrics.classification import knn_accuracy
from eigenmap_training.metrics.distances import distance_rank
from eigenmap_training.metrics.eigenvectors import GrassmannScore, eigenvector_sin2, grassmann_score
from eigenmap_training.metrics.neighborhoods import continuity, neighbours_kept, trustworthiness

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
