"""Model folders, NAME/VERSION/: written once, and verified whenever they are read."""

import errno
import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path

import msgspec

from eigenmap.errors import ModelError
from eigenmap.manifest import Manifest

BASELINE_FILE = "baseline.npz"
EXPLANATIONS_FILE = "explanations.npz"
GRAPH_FILE = "model.onnx"
MANIFEST_FILE = "manifest.json"
REFERENCE_FILE = "reference.npz"

_FILES_BY_FORMAT = {
    1: (GRAPH_FILE, REFERENCE_FILE),
    2: (GRAPH_FILE, REFERENCE_FILE, BASELINE_FILE, EXPLANATIONS_FILE),
}
_VERSION_NAME = re.compile(r"[1-9][0-9]*")


def versions(model_folder: Path) -> list[int]:
    """The versions of one model, oldest first. A missing folder has none."""
    try:
        names = [entry.name for entry in model_folder.iterdir() if entry.is_dir()]
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(int(name) for name in names if _VERSION_NAME.fullmatch(name))


def is_version(path: Path) -> bool:
    return (path / MANIFEST_FILE).exists() or (path / GRAPH_FILE).exists()


def find_version(path: Path) -> Path:
    """`path` itself if it is one version's folder, else the newest version inside it."""
    if is_version(path):
        return path
    if found := versions(path):
        return path / str(found[-1])
    if not path.is_dir():
        raise ModelError(f"there is no model at {path}: no such folder.")
    models = sorted(str(entry) for entry in path.iterdir() if versions(entry))
    advice = f"name one of {', '.join(models)}" if models else "`eigenmap fit` makes one"
    raise ModelError(f"there is no model at {path}: {advice}.")


def read_version(folder: Path) -> tuple[Manifest, dict[str, bytes]]:
    """A version's manifest and its other files, each verified against its checksum."""
    try:
        text = (folder / MANIFEST_FILE).read_bytes()
        manifest = Manifest.from_json(text)
        names = _FILES_BY_FORMAT[manifest.format_version]
        files = {name: (folder / name).read_bytes() for name in names}
    except FileNotFoundError as error:
        raise _damaged(folder, f"{Path(error.filename).name} is missing") from error
    except OSError as error:
        raise ModelError(f"cannot read {error.filename}: {error.strerror}.") from error
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise _damaged(folder, f"{MANIFEST_FILE} is not valid ({error})") from error
    except ModelError as error:
        raise ModelError(f"cannot open {folder}: {error}") from error
    for name, checksum in _checksums(text, files).items():
        if manifest.checksums.get(name) != checksum:
            raise _damaged(folder, f"{name} does not match its checksum")
    return manifest, files


def publish(model_folder: Path, manifest: Manifest, files: Mapping[str, bytes]) -> Path:
    """Add a version atomically, and return its folder."""
    if is_version(model_folder):
        raise ModelError(
            f"{model_folder} is one version of a model, and versions never change: "
            f"save to {model_folder.parent} to add the next."
        )
    complete = msgspec.structs.replace(manifest, checksums=_checksums(manifest.to_json(), files))
    temporary = model_folder / f".draft-{uuid.uuid4().hex}"
    try:
        temporary.mkdir(parents=True)
        for name, content in {**files, MANIFEST_FILE: complete.to_json()}.items():
            _write_durably(temporary / name, content)
        return _claim_next_version(temporary)
    except OSError as error:
        raise ModelError(f"cannot save a model in {model_folder}: {error.strerror}.") from error
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _claim_next_version(temporary: Path) -> Path:
    """Renaming onto a non-empty folder fails, so concurrent writers get different numbers."""
    number = max(versions(temporary.parent), default=0)
    while True:
        number += 1
        try:
            return temporary.rename(temporary.with_name(str(number)))
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST, errno.ENOTDIR):
                raise


def _write_durably(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _checksums(manifest_json: bytes, files: Mapping[str, bytes]) -> dict[str, str]:
    """The manifest's checksum covers its values and not its bytes: git may change line ends."""
    fields = json.loads(manifest_json)
    fields.pop("checksums", None)
    contents = {MANIFEST_FILE: json.dumps(fields, sort_keys=True).encode(), **files}
    return {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}


def _damaged(folder: Path, cause: str) -> ModelError:
    return ModelError(f"the model in {folder} is damaged: {cause}.")
