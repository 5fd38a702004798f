"""reference.npz: a bounded sample of the training rows' outputs, to draw and to compare with."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Enough for a backdrop that shows every cluster, in about a quarter of a megabyte.
MAX_ROWS = 5000

_SAMPLED_OUTPUTS = ("map", "spectral")


@dataclass(frozen=True)
class Reference:
    """`outputs` holds `spectral` and, if the model draws one, `map`, for the same sampled rows."""

    outputs: dict[str, NDArray[np.float32]]
    labels: NDArray[np.str_] | None

    @classmethod
    def from_training(
        cls, outputs: Mapping[str, NDArray[Any]], labels: NDArray[np.str_] | None
    ) -> "Reference":
        """Summarise the model's outputs for its training rows, and those rows' labels."""
        count = len(outputs["spectral"])
        sample = np.sort(np.random.default_rng(0).permutation(count)[:MAX_ROWS])
        return cls(
            outputs={name: outputs[name][sample] for name in _SAMPLED_OUTPUTS if name in outputs},
            labels=None if labels is None else labels[sample],
        )

    def to_npz(self) -> bytes:
        arrays: dict[str, Any] = dict(self.outputs)
        if self.labels is not None:
            arrays["labels"] = self.labels
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_npz(cls, content: bytes) -> "Reference":
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return cls(
                outputs={name: arrays[name] for name in _SAMPLED_OUTPUTS if name in arrays},
                labels=arrays.get("labels"),
            )
