"""Embedding the training rows.

Each method's layout is one module: `numap` (the default), `parametric` (the paper's NUMAP),
`laptsne`, `multiscale`, `isomap` and `adopted`. The t-SNE-style layouts share the optimisation in
`tsne`, whose gradient comes from `forces` (Barnes-Hut) or, on a GPU, from `device_forces` (FFT).
"""
