"""Assigning any row to a cluster."""

from torch import Tensor, nn

from eigenmap_training.out_of_sample.interpolation import landmark_weights
from eigenmap_training.out_of_sample.landmarks import NearestLandmarks


class ClusterVote(nn.Module):
    """Maps `NearestLandmarks` to the cluster (n,) that has most of their weight.

    The weights are `landmark_weights`. `clusters` (n_landmarks,) holds each landmark's cluster.
    """

    clusters: Tensor

    def __init__(self, clusters: Tensor) -> None:
        super().__init__()
        # Half of int64's size in the file.
        self.register_buffer("clusters", clusters.int())

    def forward(self, neighbors: NearestLandmarks) -> Tensor:
        candidates = self.clusters[neighbors.indices]
        agrees = (candidates.unsqueeze(1) == candidates).float()
        votes = (agrees * landmark_weights(neighbors.distances)).sum(1)
        return candidates.gather(0, votes.argmax(0, keepdim=True)).squeeze(0).long()
