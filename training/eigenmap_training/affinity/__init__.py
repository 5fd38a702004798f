"""The training sample's neighbour graph, and the affinities that spectra and layouts start from.

The kernels themselves are in `eigenmap.affinity`, which the metrics and the monitor use too.
"""
