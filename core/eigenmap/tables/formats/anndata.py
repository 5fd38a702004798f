"""AnnData's .h5ad, in today's layout and in that of versions before 0.7. `obs` gives the labels."""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from eigenmap.errors import InputError, MissingExtraError
from eigenmap.rows import Matrix, listing
from eigenmap.tables.blocks import Block, Source, block_rows, distinct_names, numbered
from eigenmap.tables.formats.arrays import cells_of, matrix_blocks


def open_anndata(path: Path, name: str, key: str | None) -> Source:
    """`key` is X, which is the default, or an entry of `obsm` or of `layers`."""
    try:
        import h5py
    except ImportError as error:
        raise MissingExtraError("Reading an .h5ad file", "files") from error
    with h5py.File(path) as file:
        if "obs" not in file or "var" not in file:
            raise InputError(f"{name} is an HDF5 file, but not AnnData: it has no obs and var.")
        homes = {"X": "/"} if "X" in file else {}
        homes |= {entry: home for home in ("layers", "obsm") for entry in _entries(file.get(home))}
        entry = (key or "X").rpartition("/")[2]
        if entry not in homes:
            raise InputError(
                f"{name} has no matrix {entry!r}: give --key, one of {listing(list(homes))}."
            )
        index, obs = _frame(file, "obs")
        count, (width, stored, _) = len(obs[index]), _matrix(file[homes[entry]], entry, name)
        named = homes[entry] != "obsm"
        genes, var = _frame(file, "var")
    names = distinct_names([*(var[genes].to_pylist() if named else numbered(width)), *obs])

    def blocks() -> Iterator[Block]:
        with h5py.File(path) as file:
            _, _, read = _matrix(file[homes[entry]], entry, name)
            size = block_rows(stored // max(count, 1))
            yield from matrix_blocks(read, count, size, names, list(obs.values()), name)

    embeddings = [other for other, home in homes.items() if home == "obsm"]
    note = f"{name} also has {listing(embeddings)} in obsm; --key chooses one in place of X."
    return Source(
        name=name,
        form=f"the matrix {entry!r} of an .h5ad",
        blocks=blocks,
        named=named,
        index=[names[width]],
        notes=[note] if embeddings and key is None else [],
    )


def _entries(node: Any) -> list[str]:
    """Of a group, or of the compound dataset that the old layout has in its place."""
    return list((node.dtype.names or ()) if hasattr(node, "dtype") else node or ())


def _matrix(home: Any, entry: str, name: str) -> tuple[int, int, Callable[[slice], Matrix]]:
    """Its width, the number of values that it stores, and a function that reads some rows."""
    node = home[entry]
    if hasattr(node, "dtype") and node.ndim == 2 and node.dtype.kind in "biuf":
        return node.shape[1], node.size, node.__getitem__
    attributes = getattr(node, "attrs", {})
    layout = str(attributes.get("encoding-type", attributes.get("h5sparse_format")))
    if "csr" not in layout and "csc" not in layout:
        raise InputError(f"{entry!r} in {name} is not a matrix of numbers.")
    import scipy.sparse as sp

    shape = tuple(map(int, attributes["shape" if "shape" in attributes else "h5sparse_shape"]))
    data, indices, starts = node["data"], node["indices"], node["indptr"][:]

    @cache
    def by_rows() -> Matrix:
        return sp.csc_array((data[:], indices[:], starts), shape).tocsr()

    def read(rows: slice) -> Matrix:
        if "csc" in layout:
            return by_rows()[rows]
        bounds = starts[rows.start : rows.stop + 1]
        stored = slice(bounds[0], bounds[-1])
        parts = (data[stored], indices[stored], bounds - bounds[0])
        return sp.csr_array(parts, (len(bounds) - 1, shape[1]))

    return shape[1], len(data), read


def _frame(file: Any, title: str) -> tuple[str, dict[str, pa.Array]]:
    """The name of the index of `obs` or `var`, and its columns, the index first."""
    node = file[title]
    if hasattr(node, "dtype"):
        columns = {
            name: _coded(node[name], file.get(f"uns/{name}_categories")) for name in _entries(node)
        }
    else:
        names = [node.attrs["_index"], *node.attrs["column-order"]]
        columns = {"index" if name == "_index" else name: _column(node, name) for name in names}
    return next(iter(columns)), columns


def _column(frame: Any, name: str) -> pa.Array:
    node = frame[name]
    if hasattr(node, "dtype"):
        return _coded(node[:], frame.get(f"__categories/{name}"))
    if "codes" in node:
        return _column(node, "categories").take(_codes(node["codes"][:]))
    return pc.if_else(node["mask"][:], None, cells_of(node["values"][:]))


def _coded(values: Any, categories: Any) -> pa.Array:
    return cells_of(values) if categories is None else cells_of(categories[:]).take(_codes(values))


def _codes(codes: Any) -> pa.Array:
    return pa.array(codes, mask=codes < 0)
