"""`embed --ray`: Ray Data reads Parquet, a pool of workers places the rows, and Ray writes them.

Ray restarts a worker that dies and runs its batch again. The rows come out in no fixed order.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from eigenmap.cli.cluster import connected
from eigenmap.cli.placing import Placing
from eigenmap.errors import EigenmapError, InputError
from eigenmap.folder import read_version
from eigenmap.manifest import Manifest
from eigenmap.model import Model
from eigenmap.tables import ReadOptions, Table
from eigenmap.tables.blocks import Places, block_rows
from eigenmap.tables.encode import to_frame
from eigenmap.tables.formats import open_source
from eigenmap.tables.formats.columnar import blocks_of_batches, parquet_files
from eigenmap.tables.reading import Reading
from eigenmap.tables.roles import Roles
from eigenmap.tables.spelling import Spelling
from eigenmap.tables.values import feature_rows, ids_of
from eigenmap.tables.write import drafted


@dataclass(frozen=True)
class _Job:
    """What a worker is sent. It has the model's bytes, and need not see the model's folder."""

    folder: Path
    manifest: Manifest
    files: dict[str, bytes]
    device: str
    placing: Placing
    roles: Roles
    spelling: Spelling


class PlaceRows:
    """One worker. It loads the model once."""

    def __init__(self, job: _Job) -> None:
        self._job = job
        self._model = Model(job.folder, job.manifest, job.files, job.device)

    def __call__(self, batch: pa.Table) -> pa.Table:
        job, roles = self._job, self._job.roles
        assert roles.id is not None
        frames = []
        for block in blocks_of_batches(batch.combine_chunks().to_batches(), "the data"):
            id_cells = block.column(roles.id)
            ids = ids_of(id_cells)
            block = replace(block, places=Places(f"the row whose {roles.id} is {{}}", ids))
            rows = feature_rows(block, roles.features, roles.vectors, job.spelling)
            table = Table(rows=rows, columns=None, place=block.places)
            results, placed = job.placing.place(self._model, table)
            frames.append(to_frame(results, id_cells, roles.id, placed))
        return pa.concat_tables(frames)


def embed_on_ray(
    model: Model,
    data: Path,
    out: Path,
    options: ReadOptions,
    placing: Placing,
    address: str,
    device: str,
) -> tuple[int, int]:
    """Returns the number of rows, and of those that were not placed."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"with --ray, --out is a new or empty folder, and {out} is not.")
    with open_source(data, options, model.manifest) as source:
        if "Parquet" not in source.form:
            raise InputError(f"--ray reads Parquet, and {source.name} is {source.form}.")
        reading = Reading(source, options, model.manifest, keep_empty=False)
        files = parquet_files(data) if data.is_dir() else [data]
        count = _count_rows(files)
    if reading.roles.id is None:
        raise InputError("--ray does not keep the rows' order, so they need ids: give --id.")
    if not count:
        raise InputError(f"{data} has no rows.")
    job = _Job(
        model.folder, *read_version(model.folder), device, placing, reading.roles, reading.spelling
    )
    with drafted(out) as draft, connected(address) as ray:
        draft.mkdir()
        try:
            _run(ray, job, files, draft)
        except ray.exceptions.RayError as error:
            raise _cause(error) from error
        parts = sorted(draft.glob("*.parquet"))
        if (written := _count_rows(parts)) != count:
            raise EigenmapError(
                f"Ray wrote {written:,} rows of {count:,}: every machine must see {out.parent}."
            )
        return count, _count_unplaced(parts) if placing.skip else 0


def _run(ray: Any, job: _Job, files: list[Path], draft: Path) -> None:
    rows = ray.data.read_parquet([str(file.resolve()) for file in files])
    placed = rows.map_batches(
        PlaceRows,
        fn_constructor_args=[job],
        batch_format="pyarrow",
        batch_size=block_rows(len(job.manifest.columns)),
        compute=ray.data.ActorPoolStrategy(min_size=1),
        num_gpus=1 if job.device == "cuda" else None,
    )
    placed.write_parquet(str(draft))


def _cause(error: BaseException) -> EigenmapError:
    """Ray wraps what a worker raised, in more than one layer."""
    while inner := getattr(error, "cause", None) or error.__cause__:
        error = inner
    if isinstance(error, EigenmapError):
        return error
    return EigenmapError(f"Ray could not finish: {str(error).strip().splitlines()[-1]}")


def _count_rows(files: list[Path]) -> int:
    return sum(pyarrow.parquet.read_metadata(file).num_rows for file in files)


def _count_unplaced(parts: list[Path]) -> int:
    files = map(pyarrow.parquet.ParquetFile, parts)
    return sum(file.read(file.schema_arrow.names[-1:])[0].null_count for file in files)
