"""The training sample's neighbour graph, and the affinities that spectra and layouts start from.

`sample` builds the graph, and `probabilities` turns it into the P of a t-SNE-style layout. The
kernels themselves are in `eigenmap.affinity`, which the metrics and the monitor use too.
"""
