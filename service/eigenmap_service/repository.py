"""The model repository: the models in a folder, reloaded as the folder changes.

A model's default version is the newest one that loads. A request keeps the version that it started
with, so a swap fails no request. The folder is polled, because network volumes send no file events.
"""

import asyncio
import logging
import os
from contextlib import suppress
from pathlib import Path

from eigenmap.errors import ModelError
from eigenmap.folder import MANIFEST_FILE, versions
from eigenmap.rows import format_names
from eigenmap_service import metrics
from eigenmap_service.batch import ServedModel
from eigenmap_service.errors import ErrorCode, RequestError
from eigenmap_service.loader import LoadedVersion, ModelLoader, VersionKey, file_signature

# How many pinned versions stay loaded, in addition to each model's default version.
MAX_PINNED = 8

_log = logging.getLogger(__name__)


class ModelRepository:
    def __init__(self, root: Path, device: str) -> None:
        self._root = root.resolve() if root.name in ("", "..") else root
        self._loader = ModelLoader(device)
        self._lock = asyncio.Lock()
        self._on_disk: dict[str, dict[int, Path]] = {}
        self._newest: dict[str, LoadedVersion] = {}
        self._pinned: dict[VersionKey, LoadedVersion] = {}
        """Least recently used first."""

    def newest(self) -> list[ServedModel]:
        """Return the default version of every model, sorted by name."""
        return [loaded.served for _, loaded in sorted(self._newest.items())]

    def loaded(self) -> set[ServedModel]:
        return {entry.served for entry in (*self._newest.values(), *self._pinned.values())}

    def versions(self, name: str) -> list[int]:
        """List the versions on disk, except those that are known not to load."""
        folders = self._on_disk.get(name, {})
        usable = {n for n, folder in folders.items() if not self._loader.failure_reason(folder)}
        return sorted(usable | {s.version for s in self.newest() if s.name == name})

    async def find(self, name: str, version: int | None = None) -> ServedModel:
        """Look up a version, loading it if necessary. `name` is never used as part of a path."""
        if served := self._loaded(name, version):
            return served
        # The version may have appeared since the last poll.
        with suppress(OSError):
            await self.refresh()
        if served := self._loaded(name, version):
            return served
        if version is None or version not in self._on_disk.get(name, {}):
            raise RequestError(ErrorCode.NOT_FOUND, self._not_found_message(name, version))
        # Shielded, so that a cancelled request does not release the lock during a load.
        return await asyncio.shield(self._pin(name, version))

    async def refresh(self) -> None:
        await asyncio.shield(self._refresh())

    async def poll(self, seconds: float) -> None:
        """Refresh every `seconds`. Loaded models keep serving while the folder is unreadable."""
        failing = False
        while True:
            await asyncio.sleep(seconds)
            try:
                await self.refresh()
                failing = False
            except OSError as error:
                if not failing:
                    _log.error("Cannot read the models folder: %s", error)
                failing = True

    def _loaded(self, name: str, version: int | None) -> ServedModel | None:
        newest = self._newest.get(name)
        if newest and version in (None, newest.served.version):
            newest.requested_by_number |= version is not None
            return newest.served
        if version is not None and (pinned := self._pinned.pop((name, version), None)):
            self._pinned[name, version] = pinned
            return pinned.served
        return None

    async def _pin(self, name: str, version: int) -> ServedModel:
        async with self._lock:
            if served := self._loaded(name, version):
                return served
            folder = self._on_disk.get(name, {}).get(version)
            if not (folder and (loaded := await asyncio.to_thread(self._loader.load, folder))):
                raise RequestError(ErrorCode.NOT_FOUND, self._not_found_message(name, version))
            loaded.requested_by_number = True
            self._keep(loaded)
            return loaded.served

    def _keep(self, loaded: LoadedVersion) -> None:
        self._pinned[loaded.key] = loaded
        if len(self._pinned) > MAX_PINNED:
            del self._pinned[next(iter(self._pinned))]

    async def _refresh(self) -> None:
        async with self._lock:
            before = self._newest
            held = self._pinned | {loaded.key: loaded for loaded in before.values()}
            self._on_disk, self._newest, unchanged = await asyncio.to_thread(self._scan, held)
            self._pinned = {key: pin for key, pin in self._pinned.items() if key in unchanged}
            # Keep a replaced default, and its drift window, only if some client has pinned it.
            for loaded in before.values():
                if loaded.requested_by_number and loaded.key in unchanged:
                    self._keep(loaded)
            self._loader.starting = False
            _log_changes(before, self._newest)

    def _scan(
        self, held: dict[VersionKey, LoadedVersion]
    ) -> tuple[dict[str, dict[int, Path]], dict[str, LoadedVersion], set[VersionKey]]:
        """Return the folders on disk, the defaults, and the other unchanged keys of `held`."""
        on_disk = list_models(self._root)
        chosen = {name: self._choose(name, folders, held) for name, folders in on_disk.items()}
        self._loader.publish_failures(
            {folder for model in on_disk.values() for folder in model.values()}
        )
        others = (each for each in held.values() if each is not chosen.get(each.served.name))
        unchanged = {
            each.key
            for each in others
            if file_signature(each.served.model.folder) == each.signature
        }
        return on_disk, {name: loaded for name, loaded in chosen.items() if loaded}, unchanged

    def _choose(
        self, name: str, folders: dict[int, Path], held: dict[VersionKey, LoadedVersion]
    ) -> LoadedVersion | None:
        """Pick the newest version that loads. One in memory stays even if its files are damaged."""
        current = self._newest.get(name)
        for version in sorted(folders, reverse=True):
            if loaded := self._loader.load(folders[version], held.get((name, version))):
                return loaded
            if current and current.served.version == version:
                break
        return current

    def _not_found_message(self, name: str, version: int | None) -> str:
        if not (folders := self._on_disk.get(name)):
            names = format_names(sorted(self._newest)) or "none yet"
            return f"there is no model {name!r:.80}; this server has {names}."
        folder = folders.get(version or max(folders))
        if folder and (reason := self._loader.failure_reason(folder)):
            cause = reason.replace("_", " ")
            return f"version {folder.name} of {name!r} failed to load ({cause}): see the log."
        return f"{name!r} has no version {version}; its newest is {max(folders)}."


def list_models(root: Path) -> dict[str, dict[int, Path]]:
    """Map each model to its version folders. `root` holds models, or is itself one model."""
    if any((root / str(version) / MANIFEST_FILE).exists() for version in versions(root)):
        folders = [root]
    else:
        folders = [entry for entry in root.iterdir() if _may_be_model(entry)]
    found = {model.name: {n: model / str(n) for n in versions(model)} for model in folders}
    return {name: model for name, model in found.items() if model}


def _may_be_model(entry: Path) -> bool:
    # A fresh volume has a lost+found that only root may read.
    hidden = entry.name.startswith(".") or not entry.name.isprintable()
    return not hidden and os.access(entry, os.R_OK | os.X_OK)


def check_root(root: Path) -> None:
    if not root.is_dir():
        raise ModelError(f"there is no folder {root} to serve: `eigenmap fit` makes one.")
    if (root / MANIFEST_FILE).exists():
        raise ModelError(
            f"{root} is one version of a model: serve {root.resolve().parent}, "
            "and pin the version in requests with ?version=."
        )
    try:
        list_models(root)
    except OSError as error:
        raise ModelError(f"cannot read {error.filename}: {error.strerror}.") from error


def _log_changes(before: dict[str, LoadedVersion], after: dict[str, LoadedVersion]) -> None:
    for name, loaded in after.items():
        if loaded is not before.get(name):
            served = loaded.served
            metrics.MODEL_VERSION.labels(name).set(served.version)
            fields = {"model": name, "version": served.version, "provider": served.model.provider}
            _log.info("Loaded", extra={"fields": fields})
    for name in before.keys() - after.keys():
        metrics.MODEL_VERSION.labels(name).set(0)
        _log.info("Removed", extra={"fields": {"model": name}})
