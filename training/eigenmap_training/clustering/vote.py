"""Assigning any row to a cluster."""

from torch import Tensor, nn

from eigenmap_training.out_of_sample.interpolation import landmark_weights
from eigenmap_training.out_of_sample.landmarks import NearestLandmarks


class ClusterVote(nn.Module):
    """Maps `NearestLandmarks` to the cluster (n,) that has most of their weight.

    The weights are those that place the row on the map. `clusters` (n_landmarks,) holds each
    landmark's cluster.
    """

    clusters: Tensor

    def __init__(self, clusters: Tensor) -> None:
        super().__init__()
        # Half of int64's size in the file.
        self.register_buffer("clusters", clusters.int())

    def forward(self, neighbors: NearestLandmarks) -> Tensor:
        candidates = self.clusters[neighbors.indices]
        agrees = (candidates.unsqueeze(2) == candidates.unsqueeze(1)).float()
        weights = landmark_weights(neighbors.distances, dim=1)
        votes = (agrees @ weights.unsqueeze(2)).squeeze(2)
        return candidates.gather(1, votes.argmax(1, keepdim=True)).squeeze(1).long()
