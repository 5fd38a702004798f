"""Read counts of genes that a query lacks as zeros.

Pipelines drop the genes that they rarely detect, so two data sets seldom list the same ones. This
applies only to models of counts, for which zero means "not detected".
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eigenmap.errors import InputError

# With fewer genes in common, as a share of the shorter list, the names are probably of two kinds.
_MIN_SHARED = 0.5


def absent_genes_note(subject: str, genes: Sequence[str], wanted: Sequence[str], found: int) -> str:
    """Describe a query whose `genes` include only `found` of `wanted`. Raise if that is too few."""
    has = f"{subject} has {found:,} of the model's {len(wanted):,} genes"
    if found < max(1, _MIN_SHARED * min(len(genes), len(wanted))):
        raise InputError(
            f"{has}, which is too few: its names are like {list(genes[:2])}, "
            f"and the model's like {list(wanted[:2])}."
        )
    return f"{has}; the other {len(wanted) - found:,} are read as counts of zero."


def pad_with_zeros(matrix: Any, positions: Sequence[int], width: int) -> Any:
    """Return a CSR matrix of `width` columns that has column j of `matrix` at `positions[j]`."""
    import scipy.sparse

    sparse = scipy.sparse.csr_array(matrix)
    parts = (sparse.data, np.asarray(positions, np.int32)[sparse.indices], sparse.indptr)
    return scipy.sparse.csr_array(parts, (sparse.shape[0], width))
