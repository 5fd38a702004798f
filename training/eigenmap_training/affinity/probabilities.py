"""The joint probabilities P that the t-SNE-style layouts match.

Both are returned as n P, so that a row sums to about 1 whatever the number of rows.
"""

import scipy.sparse as sp

from eigenmap_training.affinity.sample import TrainingSample


def joint_probabilities(weights: sp.csr_array) -> sp.csr_array:
    """t-SNE's n P: normalise each row of the directed `weights`, then average both directions."""
    totals = weights.sum(axis=1)
    totals[totals <= 0] = 1
    conditional = sp.diags_array(1 / totals) @ weights
    P = ((conditional + conditional.T) / 2).tocsr()
    P.eliminate_zeros()
    return P


def squared_laplace_probabilities(sample: TrainingSample) -> sp.csr_array:
    """NUMAP's n P: the squared, symmetrised Laplace affinities, normalised as a whole.

    Squaring gives an edge between mutual neighbours four times the weight of a one-sided edge.
    A precomputed graph is not squared.
    """
    W = sample.affinity("laplace")
    if not sample.has_precomputed_graph:
        W = W.power(2)
    return W * (len(sample) / W.sum())
