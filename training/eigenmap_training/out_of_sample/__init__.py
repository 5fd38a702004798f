"""Extending an embedding of the training rows to any row.

`maps.LandmarkMap` is the out-of-sample map. It interpolates between a row's nearest `landmarks`
(`interpolation`), and fades to a small network (`fallback`) far from them.

`row_landmarks` fits the interpolation where the landmarks are the training rows, and `local_linear`
where they have Jacobians. `model.assembly` chooses between the two, and runs the fit.
"""
