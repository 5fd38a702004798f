import pytest

from eigenmap.manifest import Manifest
from eigenmap.tables import ReadOptions, read_table


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    """Read a path, or else the given content, as `fit` would."""

    def read(content, manifest=None, **options):
        path = save(content) if isinstance(content, str | bytes) else content
        return read_table(path, ReadOptions(**options), manifest=manifest)

    return read


@pytest.fixture
def fitted_on(read):
    """The manifest of a model fitted on that table, round-tripped through JSON."""

    def fitted_on(content, scale="none", **options):
        table = read(content, **options)
        manifest = Manifest(
            method="numap",
            training_rows=len(table),
            columns=table.columns or [f"x{i}" for i in range(table.rows.shape[1])],
            named_columns=table.columns is not None,
            outputs={},
            eigenvalues=[0.1],
            settings={"scale": scale},
            source=table.source,
        )
        return Manifest.from_json(manifest.to_json())

    return fitted_on


@pytest.fixture
def small_blocks(monkeypatch):
    """Use blocks of a few lines, so that small files cross many boundaries."""
    for module in ("delimited", "json_records", "libsvm", "arff"):
        monkeypatch.setattr(f"eigenmap.tables.formats.{module}.BLOCK_BYTES", 40)
