"""`embed --ray`: distribute shards of Parquet files over a Ray Data actor pool.

Each worker reads, embeds and writes its shards, so only their descriptions pass through Ray. Ray
restarts a dead worker and retries its shard. A shard's output has a fixed name and is renamed into
place, so each row is written exactly once, and the file names preserve the order of the rows.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow.parquet

from eigenmap.cli.batches import BatchEmbedder, ResultStream
from eigenmap.cli.ray_cluster import connected
from eigenmap.errors import EigenmapError, InputError
from eigenmap.folder import read_version
from eigenmap.manifest import Manifest
from eigenmap.model import Model
from eigenmap.runtime import CUDA_PROVIDER
from eigenmap.tables import ReadOptions
from eigenmap.tables.formats import open_source, translate_errors
from eigenmap.tables.formats.columnar import open_parquet, parquet_files
from eigenmap.tables.formats.input_file import InputFile
from eigenmap.tables.reader import TableReader
from eigenmap.tables.write import atomic_path, write_frames

# A shard is consecutive row groups of one file, with at least this many rows except at its end.
_SHARD_ROWS = 2**17


@dataclass(frozen=True)
class _ShardConfig:
    """Sent to each worker. It includes the model's bytes, so workers need not see its folder."""

    folder: Path
    manifest: Manifest
    files: dict[str, bytes]
    device: str
    options: ReadOptions
    embedder: BatchEmbedder


class ShardWorker:
    """A Ray actor that loads the model once and embeds one shard per call."""

    def __init__(self, config: _ShardConfig) -> None:
        self._config = config
        self._model = Model(config.folder, config.manifest, config.files, config.device)

    def __call__(self, shard: dict[str, Any]) -> dict[str, Any]:
        """Embed one shard. Errors are returned as text, because Ray would wrap an exception."""
        config, file, failure = self._config, shard["file"], ""
        stream = ResultStream(self._model, config.embedder)
        names, with_ids = config.embedder.outputs, config.options.id is not None
        try:
            with translate_errors(file):
                source = open_parquet(
                    InputFile(Path(file), file), range(shard["start"], shard["stop"])
                )
                tables = TableReader(source, config.options, config.manifest, keep_empty=False)
                frames = (batch.to_frame(names, with_ids) for batch in stream.batches(tables))
                write_frames(frames, Path(shard["part"]))
        except EigenmapError as error:
            failure = str(error)
        return {"count": stream.n_rows, "skipped": stream.n_skipped, "failure": failure}


def embed_on_ray(
    model: Model, embedder: BatchEmbedder, options: ReadOptions, arguments: argparse.Namespace
) -> tuple[int, int]:
    """Embed the data into the folder --out. Return the numbers of rows read and skipped."""
    data, out, device = arguments.data, arguments.out, arguments.device
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"with --ray, --out must be a new or empty folder, and {out} is not.")
    with open_source(data, options, model.manifest) as source:
        if "Parquet" not in source.form or not (data.is_file() or data.is_dir()):
            raise InputError(f"--ray reads Parquet files, and {source.name} is not one.")
        roles = TableReader(source, options, model.manifest, keep_empty=False).roles
        files = parquet_files(data) if data.is_dir() else [data]
        shards = [shard for file in files for shard in _shards(file.resolve())]
    if not shards:
        raise InputError(f"{data} has no rows.")
    options = replace(options, id=roles.annotations.get("id"), label=None, text=None)
    manifest, model_files = read_version(model.folder)
    with atomic_path(out) as temporary, connected(arguments.ray) as ray:
        device = _worker_device(device, model.provider, ray.available_resources())
        config = _ShardConfig(model.folder, manifest, model_files, device, options, embedder)
        temporary.mkdir()
        for number, shard in enumerate(shards):
            shard["part"] = str(temporary / f"part-{number:06}.parquet")
        results = list(_run(ray, config, shards))
        if not all(Path(shard["part"]).exists() for shard in shards):
            raise EigenmapError(f"not every worker shares {out.parent} with this machine.")
        for leftover in temporary.glob(".*"):
            leftover.unlink()
    return sum(result["count"] for result in results), sum(result["skipped"] for result in results)


def _worker_device(asked: str, provider: str, resources: dict[str, float]) -> str:
    """With "cuda", Ray gives each worker its own GPU. Left on "auto", all would take GPU 0.

    `provider` is the one that the model got in this process.
    """
    has_gpu = resources.get("GPU", 0) >= 1
    if asked == "cuda" and not has_gpu:
        raise EigenmapError("--device cuda was asked for, but Ray has no free GPU.")
    if asked == "auto":
        return "cuda" if has_gpu and provider == CUDA_PROVIDER else "cpu"
    return asked


def _shards(file: Path) -> Iterator[dict[str, Any]]:
    metadata, start, rows = pyarrow.parquet.read_metadata(file), 0, 0
    for stop in range(1, metadata.num_row_groups + 1):
        rows += metadata.row_group(stop - 1).num_rows
        if rows >= _SHARD_ROWS or (rows and stop == metadata.num_row_groups):
            yield {"file": str(file), "start": start, "stop": stop}
            start, rows = stop, 0


def _run(ray: Any, config: _ShardConfig, shards: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    resource = "GPU" if config.device == "cuda" else "CPU"
    free = int(ray.available_resources().get(resource, 0))
    pool = ray.data.ActorPoolStrategy(
        min_size=1, initial_size=max(1, min(free, len(shards))), max_size=len(shards)
    )
    dataset = ray.data.from_items(shards, override_num_blocks=len(shards)).map(
        ShardWorker,
        fn_constructor_args=[config],
        compute=pool,
        num_cpus=1,
        num_gpus=int(config.device == "cuda"),
    )
    try:
        for result in dataset.iter_rows():
            if result["failure"]:
                raise InputError(result["failure"])
            yield result
    except ray.exceptions.RayError as error:
        cause = str(error).strip().rpartition("\n")[2]
        raise EigenmapError(f"Ray could not finish (see its logs): {cause}") from error
