import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

import eigenmap
from eigenmap.folder import publish, read_version, versions

FILES = ["manifest.json", "model.onnx", "reference.npz"]


@pytest.fixture
def version(example_folder, tmp_path):
    return shutil.copytree(example_folder, tmp_path / "digits") / "1"


def test_the_newest_version_is_loaded_unless_one_is_named(version):
    for name in ("9", "10", ".draft-11", "12 copy"):
        shutil.copytree(version, version.with_name(name))
    assert eigenmap.load(version.parent).folder.name == "10"
    assert eigenmap.load(version).folder.name == "1"


def test_writers_at_the_same_time_each_get_a_number(version):
    contents = read_version(version)
    with ThreadPoolExecutor(8) as pool:
        folders = list(pool.map(lambda _: publish(version.parent, *contents), range(8)))
    assert sorted(int(folder.name) for folder in folders) == list(range(2, 10))
    for manifest, files in map(read_version, folders):
        assert (manifest.describe(), files) == (contents[0].describe(), contents[1])


def test_a_failed_write_leaves_nothing(version, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    contents = read_version(version)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(eigenmap.ModelError, match="No space left"):
        publish(version.parent, *contents)
    assert list(version.parent.iterdir()) == [version]


def test_a_version_is_never_written_into(version):
    with pytest.raises(eigenmap.ModelError, match="versions never change"):
        publish(version, *read_version(version))
    assert versions(version) == []


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("damage", ["missing", "truncated", "empty"])
def test_a_damaged_file_is_named(version, name, damage):
    content = (version / name).read_bytes()
    (version / name).unlink()
    if damage != "missing":
        (version / name).write_bytes(content[: len(content) // 2 if damage == "truncated" else 0])
    with pytest.raises(eigenmap.ModelError, match=f"damaged: {name}"):
        eigenmap.load(version)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"eigenvalues": [0.5]}, "checksum"), ({"format_version": 99}, "format 99.*upgrade eigenmap")],
)
def test_an_altered_or_newer_manifest_is_refused(version, change, message):
    path = version / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(eigenmap.ModelError, match=message):
        eigenmap.load(version)


def test_line_ends_changed_by_git_are_no_damage(version):
    path = version / "manifest.json"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert eigenmap.load(version).manifest.method == "numap"


def test_a_folder_of_models_suggests_them(version):
    with pytest.raises(eigenmap.ModelError, match=r"name one of .*digits"):
        eigenmap.load(version.parent.parent)
