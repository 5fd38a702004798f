"""Write a model's outputs into a copy of the .h5ad file that was embedded.

The map becomes obsm["X_eigenmap"], another output with several columns obsm["X_eigenmap_NAME"], and
one with a single value obs["eigenmap_NAME"]. Entries with those names are replaced.
"""

import math
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.tables.formats import translate_errors
from eigenmap.tables.formats.anndata import is_anndata, open_hdf5
from eigenmap.tables.write import atomic_path


def write_h5ad_copy(
    frames: Iterable[pa.Table], shapes: Mapping[str, Sequence[int]], data: Path, out: Path
) -> None:
    """`frames` holds the flattened outputs, and `shapes` the shape of each for one row."""
    if not _is_h5ad(data):
        raise InputError(f"an .h5ad is written as a copy of the data, and {data} is not one.")
    with atomic_path(out) as temporary:
        shutil.copyfile(data, temporary)
        columns = iter(pa.concat_tables(frames).columns)
        with open_hdf5(temporary, "r+") as file:
            for name, shape in shapes.items():
                if shape:
                    values = [next(columns).to_numpy() for _ in range(math.prod(shape))]
                    key = "X_eigenmap" + ("" if name == "map" else f"_{name}")
                    _store(file, "obsm", key, np.column_stack(values))
                else:
                    _store_column(file, f"eigenmap_{name}", next(columns).combine_chunks())


def _is_h5ad(path: Path) -> bool:
    with translate_errors(str(path)):
        if not path.is_file():
            return False
        with path.open("rb") as file:
            if file.read(4) != b"\x89HDF":
                return False
        with open_hdf5(path) as cells:
            return is_anndata(cells)


def _store_column(file: Any, key: str, column: pa.Array) -> None:
    """Clusters and labels are categories, as scanpy expects. So are flags, if some are null."""
    if pa.types.is_floating(column.type) or (column.type == pa.bool_() and not column.null_count):
        _store(file, "obs", key, column.to_numpy(zero_copy_only=False))
        return
    values = column.drop_null().unique().sort()
    codes = pc.index_in(column, values).fill_null(-1).to_numpy()
    _store(file, "obs", key, codes, [str(value) for value in values.to_pylist()])


def _store(
    file: Any, parent: str, key: str, values: NDArray[Any], categories: list[str] | None = None
) -> None:
    import h5py

    strings = np.array(categories or [], h5py.string_dtype())
    if hasattr(node := file.get(parent), "dtype"):
        # Before AnnData 0.7, obs and obsm were compound datasets, and categories were in uns.
        fields = {name: node[name] for name in node.dtype.names} | {key: values}
        dtype = [(name, field.dtype, field.shape[1:]) for name, field in fields.items()]
        _replace(file, parent, np.array(list(zip(*fields.values(), strict=True)), dtype))
        if categories is not None:
            _replace(file, f"uns/{key}_categories", strings)
        return
    path = f"{parent}/{key}"
    if categories is None:
        _mark(_replace(file, path, values), "array")
    else:
        file.pop(path, None)
        _mark(file.create_group(path), "categorical").attrs["ordered"] = False
        _mark(_replace(file, f"{path}/codes", values), "array")
        _mark(_replace(file, f"{path}/categories", strings), "string-array")
    if parent == "obs":
        order = dict.fromkeys([*node.attrs["column-order"], key])
        node.attrs["column-order"] = np.array(list(order), h5py.string_dtype())


def _replace(file: Any, path: str, values: NDArray[Any]) -> Any:
    file.pop(path, None)
    return file.create_dataset(path, data=values)


def _mark(node: Any, encoding: str) -> Any:
    node.attrs.update({"encoding-type": encoding, "encoding-version": "0.2.0"})
    return node
