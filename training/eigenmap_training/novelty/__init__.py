"""The `novelty` output, and the cross-validation that gives it a threshold.

`score` is the function of a row. `calibration` fits it to rows that `folds` hides from the
landmarks. `split` chooses the hold-out; `series` and `duplicates` find the rows that depend on each
other, which a random split would put on both sides.
"""
