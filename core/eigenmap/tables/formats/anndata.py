"""AnnData's .h5ad, in the current layout and the one before version 0.7.

It is read with h5py, because the anndata package needs pandas and is not a dependency.
"""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from eigenmap.errors import InputError, MissingExtraError
from eigenmap.rows import Matrix, format_names
from eigenmap.tables.blocks import Source
from eigenmap.tables.convert import dense
from eigenmap.tables.formats.input_file import InputFile
from eigenmap.tables.formats.matrix import NUMERIC_KINDS, open_matrix, to_cells


class StoredCSR:
    """A CSR matrix in an HDF5 group. Slicing reads only the requested rows."""

    def __init__(self, group: Any, shape: tuple[int, ...]) -> None:
        self._data, self._indices = group["data"], group["indices"]
        self._indptr = group["indptr"][:]
        self.shape, self.dtype, self.nnz = shape, self._data.dtype, len(self._data)

    def __getitem__(self, rows: slice) -> Matrix:
        import scipy.sparse

        indptr = self._indptr[rows.start : rows.stop + 1]
        stored = slice(indptr[0], indptr[-1])
        parts = (self._data[stored], self._indices[stored], indptr - indptr[0])
        matrix = scipy.sparse.csr_array(parts, (len(indptr) - 1, self.shape[1]))
        matrix.check_format()
        return matrix


def open_hdf5(path: Path, mode: str = "r") -> Any:
    try:
        import h5py
    except ImportError as error:
        raise MissingExtraError("An .h5ad or .h5 file", "files") from error
    return h5py.File(path, mode)


def is_anndata(file: Any) -> bool:
    return "obs" in file and "var" in file


def open_anndata(root: Any, file: InputFile) -> Source:
    """Open X, or the entry of `obsm` or `layers` that --key names, with the columns of `obs`."""
    name, key = file.name, file.options.key or file.fitted.get("key")
    obsm, entry = _entries(root.get("obsm")), (key or "X").rpartition("/")[2]
    groups = {"X": "/"} if "X" in root else {}
    groups |= {item: group for group in ("layers", "obsm") for item in _entries(root.get(group))}
    if entry not in groups:
        choices = format_names(list(groups))
        raise InputError(f"{name} has no matrix {entry!r}: give --key, one of {choices}.")
    matrix, obs = _matrix(root[groups[entry]][entry], entry, name), _read_frame(root, "obs")
    obs |= _embedding_columns(root, file, list(obs))
    genes = [] if entry in obsm else next(iter(_read_frame(root, "var").values())).to_pylist()
    form = f"the matrix {entry!r} of an .h5ad"
    source = open_matrix(matrix, name, form, columns=genes, cells=obs, indexed=True)
    if obsm and key is None and not file.options.embedding:
        source.notes.append(f"{name} also has {format_names(obsm)} in obsm; --key chooses one.")
    return source


def _embedding_columns(root: Any, file: InputFile, obs: list[str]) -> dict[str, pa.Array]:
    """Read the entries of `obsm` that --embedding names, as columns of vectors."""
    obsm, columns = _entries(root.get("obsm")), {}
    for item in file.options.embedding:
        if item in obsm:
            values = _matrix(root["obsm"][item], item, file.name)
            columns[item] = to_cells(dense(values[0 : values.shape[0]]))
        elif not set(item.split(",")) <= set(obs) and "*" not in item:
            choices = format_names(obsm + obs)
            raise InputError(f"{file.name} has no {item!r} in obsm or obs: it has {choices}.")
    return columns


def _entries(node: Any) -> list[str]:
    """List the members of a group, or the fields of the compound dataset in the old layout."""
    return list((node.dtype.names or ()) if hasattr(node, "dtype") else node or ())


def _matrix(node: Any, entry: str, name: str) -> Any:
    """Return a matrix that can be sliced by rows. Only one in CSC format is loaded whole."""
    if hasattr(node, "dtype") and node.ndim == 2 and node.dtype.kind in NUMERIC_KINDS:
        return node
    attributes = getattr(node, "attrs", {})
    layout = str(attributes.get("encoding-type", attributes.get("h5sparse_format")))
    if "csr" not in layout and "csc" not in layout:
        raise InputError(f"{entry!r} in {name} is not a matrix of numbers.")
    shape = tuple(map(int, attributes["shape" if "shape" in attributes else "h5sparse_shape"]))
    if "csr" in layout:
        return StoredCSR(node, shape)
    return StoredCSR(node, shape[::-1])[0 : shape[1]].T.tocsr()


def _read_frame(file: Any, key: str) -> dict[str, pa.Array]:
    """Read the columns of `obs` or `var`, the index first."""
    node = file[key]
    if hasattr(node, "dtype"):
        return {n: _decode(node[n], file.get(f"uns/{n}_categories")) for n in _entries(node)}
    names = [node.attrs["_index"], *node.attrs["column-order"]]
    return {"index" if name == "_index" else name: _read_column(node, name) for name in names}


def _read_column(frame: Any, name: str) -> pa.Array:
    node = frame[name]
    if hasattr(node, "dtype"):
        return _decode(node[:], frame.get(f"__categories/{name}"))
    if "codes" in node:
        return _read_column(node, "categories").take(_codes(node["codes"][:]))
    return pc.if_else(node["mask"][:], None, to_cells(node["values"][:]))


def _decode(values: Any, categories: Any) -> pa.Array:
    return to_cells(values) if categories is None else to_cells(categories[:]).take(_codes(values))


def _codes(codes: Any) -> pa.Array:
    return pa.array(codes, mask=codes < 0)
