"""Take the matrix out of another library's container, without importing that library."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eigenmap.errors import InputError


@dataclass(frozen=True)
class NamedMatrix:
    """A dense or sparse matrix with column names, which is matched to a model like a data frame."""

    matrix: Any
    columns: list[Any]


def unwrap(rows: Any) -> Any:
    """Convert a tensor to an array, and an AnnData to a `NamedMatrix`. Return others unchanged."""
    if hasattr(type(rows), "requires_grad"):
        return _from_tensor(rows)
    if hasattr(type(rows), "var_names"):
        return _from_anndata(rows)
    if type(rows).__name__ == "LazyFrame":
        raise InputError("the rows are a LazyFrame: call its collect() first.")
    if hasattr(type(rows), "dtype") and str(rows.dtype).startswith(("bfloat", "float8")):
        return np.asarray(rows, np.float32)
    return rows


def _from_tensor(tensor: Any) -> Any:
    tensor = tensor.detach().cpu()
    if tensor.is_floating_point() and tensor.element_size() < 4:  # NumPy has no bfloat16.
        tensor = tensor.float()
    if "sparse" not in str(tensor.layout):
        return tensor.numpy()
    import scipy.sparse

    coo = tensor.to_sparse_coo().coalesce()
    return scipy.sparse.coo_array((coo.values().numpy(), coo.indices().numpy()), coo.shape).tocsr()


def _from_anndata(cells: Any) -> NamedMatrix:
    matrix = (cells.to_memory() if getattr(cells, "isbacked", False) else cells).X
    if matrix is None:
        raise InputError("the AnnData has no X: pass one of its layers or obsm entries.")
    names, positions = list(cells.var_names), list(range(matrix.shape[1]))
    if len(set(names)) < len(names):
        raise InputError("the AnnData repeats a gene's name: call var_names_make_unique() first.")
    # AnnData numbers the genes "0", "1", ... when it is given no names.
    numbered = names == [str(position) for position in positions]
    matrix = matrix.tocsr() if hasattr(matrix, "tocsr") else np.asarray(matrix)
    return NamedMatrix(matrix, positions if numbered else names)
