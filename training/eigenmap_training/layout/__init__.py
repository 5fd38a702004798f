"""Embedding the training rows.

Each method's layout is one module: `numap` (the default), `parametric` (the paper's NUMAP),
`laptsne`, `multiscale` and `isomap`. The t-SNE-style layouts share the optimisation in `tsne`.
"""
