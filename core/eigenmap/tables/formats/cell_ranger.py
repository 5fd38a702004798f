"""The counts that 10x Genomics' Cell Ranger writes: a folder with a matrix.mtx, or an .h5 file.

Both store genes by cells, and are read whole and transposed.
"""

from pathlib import Path
from typing import Any

import pyarrow as pa

from eigenmap.errors import InputError
from eigenmap.rows import Matrix, format_names
from eigenmap.tables.blocks import Source, unique_names
from eigenmap.tables.formats.anndata import StoredCSR
from eigenmap.tables.formats.input_file import InputFile
from eigenmap.tables.formats.matrix import open_matrix, read_matrix_market, to_cells
from eigenmap.tables.formats.text import Text

_GENES = "Gene Expression"


def is_10x_folder(file: InputFile) -> bool:
    return bool(_find_files(file.path))


def _find_files(path: Path) -> tuple[Path, ...]:
    """Return the matrix, barcodes and features files, given their folder or the matrix.

    Their names may share a prefix, as those from the Gene Expression Omnibus do.
    """
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    matrices = {f.name.partition("matrix.mtx")[0]: f for f in files if "matrix.mtx" in f.name}
    if not matrices:
        return ()
    if len(matrices) > 1:
        names = format_names([file.name for file in matrices.values()])
        raise InputError(f"{path} holds several samples, {names}: give one of these files.")
    ((prefix, matrix),) = matrices.items()

    def sibling(*stems: str) -> Path | None:
        starts = tuple(f"{prefix}{stem}.tsv" for stem in stems)
        return next((f for f in sorted(matrix.parent.iterdir()) if f.name.startswith(starts)), None)

    barcodes, features = sibling("barcodes"), sibling("features", "genes")
    if barcodes and features:
        return matrix, barcodes, features
    if barcodes or features or path.is_dir():
        absent = "features.tsv or genes.tsv" if barcodes else "barcodes.tsv"
        raise InputError(f"{matrix} looks like 10x counts, but has no {prefix}{absent} beside it.")
    return ()


def open_10x_folder(file: InputFile) -> Source:
    import scipy.sparse

    files = _find_files(file.path)
    counts = scipy.sparse.csr_array(read_matrix_market(files[0], str(files[0])).T)
    barcodes, genes = (
        [line.strip().split("\t") for line in Text.of_file(path).lines() if not line.isspace()]
        for path in files[1:]
    )
    ids, symbols = [gene[0] for gene in genes], [gene[:2][-1] for gene in genes]
    kinds = [gene[2] if len(gene) > 2 else _GENES for gene in genes]
    return _open(counts, [cell[0] for cell in barcodes], ids, symbols, kinds, file)


def open_10x_h5(root: Any, file: InputFile) -> Source:
    """Cell Ranger 3 and later write the group "matrix"; earlier ones, a group for each genome."""
    name, key = file.name, file.options.key or file.fitted.get("key")
    groups = [entry for entry in root if f"{entry}/barcodes" in root]
    if not groups:
        raise InputError(f"{name} is an HDF5 file, but not AnnData, nor counts from 10x Genomics.")
    if len(groups) > 1 and key not in groups:
        raise InputError(f"{name} holds the genomes {format_names(groups)}: choose one with --key.")
    group = root[key if len(groups) > 1 else groups[0]]

    def strings(*entries: str) -> list[str]:
        return next((to_cells(group[e][:]).to_pylist() for e in entries if e in group), [])

    if "shape" not in group:
        raise InputError(f"{name} has no matrix: give Cell Ranger's feature_bc_matrix.h5.")
    n_genes, n_cells = map(int, group["shape"])
    counts = StoredCSR(group, (n_cells, n_genes))[0:n_cells]
    ids, symbols = strings("features/id", "genes"), strings("features/name", "gene_names")
    kinds = strings("features/feature_type") or [_GENES] * len(ids)
    return _open(counts, strings("barcodes"), ids, symbols, kinds, file)


def _open(
    counts: Matrix,
    barcodes: list[str],
    ids: list[str],
    symbols: list[str],
    kinds: list[str],
    file: InputFile,
) -> Source:
    """Name the genes by their symbols, as scanpy does, unless the model has their ids."""
    name, manifest = file.name, file.manifest
    if counts.shape != (len(barcodes), len(symbols)):
        raise InputError(
            f"{name} lists {len(barcodes):,} barcodes and {len(symbols):,} genes, "
            f"but its matrix has {counts.shape[0]:,} and {counts.shape[1]:,}."
        )
    wanted = set(manifest.columns if manifest else ())
    names = max(symbols, ids, key=lambda names: len(wanted.intersection(names)))
    kept = [i for i, kind in enumerate(kinds) if kind == _GENES or _GENES not in kinds]
    source = open_matrix(
        counts[:, kept] if len(kept) < len(names) else counts,
        name,
        "10x counts",
        columns=unique_names([names[i] for i in kept], separator="-"),
        cells={"barcode": pa.array(barcodes, pa.string())},
        indexed=True,
    )
    if len(kept) < len(names):
        others = format_names(sorted(set(kinds) - {_GENES}))
        source.notes.append(f"only the genes of {name} were read, not its {others}.")
    return source
