"""`embed --ray`: Ray Data deals pieces of Parquet files to a pool of workers, which read, place
and write them. Only the pieces' names pass through Ray.

Ray restarts a worker that dies and deals its piece again. A piece's result has one name and is
renamed into place, so each row comes out once, and the parts in order are the rows in order.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow.parquet

from eigenmap.cli.cluster import connected
from eigenmap.cli.placing import Placing, Stream
from eigenmap.errors import EigenmapError, InputError
from eigenmap.folder import read_version
from eigenmap.manifest import Manifest
from eigenmap.model import Model
from eigenmap.tables import ReadOptions
from eigenmap.tables.formats import open_source, plain_errors
from eigenmap.tables.formats.columnar import open_parquet, parquet_files
from eigenmap.tables.reading import Reading
from eigenmap.tables.write import drafted, write_frames

# A piece is whole row groups of one file, and about this many rows if the groups are smaller.
_PIECE_ROWS = 2**17


@dataclass(frozen=True)
class _Job:
    """What a worker is sent. It has the model's bytes, and need not see the model's folder."""

    folder: Path
    manifest: Manifest
    files: dict[str, bytes]
    device: str
    options: ReadOptions
    placing: Placing


class PlaceRows:
    """One worker. It loads the model once."""

    def __init__(self, job: _Job) -> None:
        self._job = job
        self._model = Model(job.folder, job.manifest, job.files, job.device)

    def __call__(self, piece: dict[str, Any]) -> dict[str, Any]:
        """A refusal is returned, not raised: Ray would put words of its own in its place."""
        job, file, refusal = self._job, piece["file"], ""
        stream = Stream(self._model, job.placing, with_ids=job.options.id is not None)
        try:
            with plain_errors(file):
                source = open_parquet(Path(file), file, range(piece["start"], piece["stop"]))
                tables = Reading(source, job.options, job.manifest, keep_empty=False)
                write_frames(stream.frames(tables), Path(piece["part"]))
        except EigenmapError as error:
            refusal = str(error)
        return {"count": stream.count, "skipped": stream.skipped, "refusal": refusal}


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
        if "Parquet" not in source.form or not (data.is_file() or data.is_dir()):
            raise InputError(f"--ray reads Parquet files, and {source.name} is none.")
        roles = Reading(source, options, model.manifest, keep_empty=False).roles
        files = parquet_files(data) if data.is_dir() else [data]
        pieces = [piece for file in files for piece in _pieces(file.resolve())]
    if not pieces:
        raise InputError(f"{data} has no rows.")
    options = replace(options, id=roles.id, label=None)
    job = _Job(model.folder, *read_version(model.folder), device, options, placing)
    with drafted(out) as draft, connected(address) as ray:
        draft.mkdir()
        for number, piece in enumerate(pieces):
            piece["part"] = str(draft / f"part-{number:06}.parquet")
        tallies = list(_run(ray, job, pieces))
        if not all(Path(piece["part"]).exists() for piece in pieces):
            raise EigenmapError(f"not every worker shares {out.parent} with this machine.")
        for abandoned in draft.glob(".*"):
            abandoned.unlink()
    return sum(tally["count"] for tally in tallies), sum(tally["skipped"] for tally in tallies)


def _pieces(file: Path) -> Iterator[dict[str, Any]]:
    metadata, start, rows = pyarrow.parquet.read_metadata(file), 0, 0
    for stop in range(1, metadata.num_row_groups + 1):
        rows += metadata.row_group(stop - 1).num_rows
        if rows >= _PIECE_ROWS or (rows and stop == metadata.num_row_groups):
            yield {"file": str(file), "start": start, "stop": stop}
            start, rows = stop, 0


def _run(ray: Any, job: _Job, pieces: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    resource = "GPU" if job.device == "cuda" else "CPU"
    free = int(ray.available_resources().get(resource, 0))
    if not free and job.device == "cuda":
        raise EigenmapError("--device cuda was asked for, but Ray has no free GPU.")
    pool = ray.data.ActorPoolStrategy(
        min_size=1, initial_size=max(1, min(free, len(pieces))), max_size=len(pieces)
    )
    results = ray.data.from_items(pieces, override_num_blocks=len(pieces)).map(
        PlaceRows,
        fn_constructor_args=[job],
        compute=pool,
        num_cpus=1,
        num_gpus=int(job.device == "cuda"),
    )
    try:
        for tally in results.iter_rows():
            if tally["refusal"]:
                raise InputError(tally["refusal"])
            yield tally
    except ray.exceptions.RayError as error:
        cause = str(error).strip().rpartition("\n")[2]
        raise EigenmapError(f"Ray could not finish, and its logs say more: {cause}") from error
