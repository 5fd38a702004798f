"""The baselines: a model behind a plain `@bentoml.api` with JSON."""

import os
import pickle
from pathlib import Path

import bentoml
import numpy as np

# The access log is off, as eigenmap's is, and umap-learn may take minutes to compile.
_OPTIONS = {"logging": {"access": {"enabled": False}}, "traffic": {"timeout": 600}}


@bentoml.service(**_OPTIONS)
class Onnx:
    def __init__(self) -> None:
        import onnxruntime

        self._session = onnxruntime.InferenceSession(os.environ["MODEL_FILE"])

    @bentoml.api
    def embed(self, rows: np.ndarray) -> np.ndarray:
        return self._session.run(["map"], {"rows": rows.astype(np.float32)})[0]


@bentoml.service(**_OPTIONS)
class Umap:
    def __init__(self) -> None:
        self._umap = pickle.loads(Path(os.environ["MODEL_FILE"]).read_bytes())

    @bentoml.api
    def embed(self, rows: np.ndarray) -> np.ndarray:
        return self._umap.transform(rows.astype(np.float32))
