"""Single cells: 10x counts, genes matched by name, and results written into an .h5ad."""

import gzip
import io

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from eigenmap import InputError
from eigenmap.cli import main
from eigenmap.tables.encode import to_frame
from eigenmap.tables.h5ad_copy import write_h5ad_copy

COUNTS = np.array([[1, 0, 3, 9], [0, 2, 0, 8]])
BARCODES, IDS = ["AAAC-1", "AAAG-1"], ["ENSG1", "ENSG2", "ENSG3", "CD3_ab"]
SYMBOLS, KINDS = ["CD4", "TBCE", "TBCE", "CD3"], ["Gene Expression"] * 3 + ["Antibody Capture"]


def write_folder(folder, version, prefix=""):
    scipy.io.mmwrite(matrix := io.BytesIO(), sp.coo_array(COUNTS.T[: version + 1]))
    genes = (
        zip(IDS, SYMBOLS, KINDS, strict=True)
        if version == 3
        else zip(IDS[:3], SYMBOLS, strict=False)
    )
    files = {
        "matrix.mtx": matrix.getvalue(),
        "barcodes.tsv": "\n".join(BARCODES).encode(),
        "features.tsv" if version == 3 else "genes.tsv": "\n".join(map("\t".join, genes)).encode(),
    }
    for name, content in files.items():
        path = folder / (prefix + name + ".gz" * (version == 3))
        path.write_bytes(gzip.compress(content) if version == 3 else content)
    return folder


def write_h5(folder, version):
    matrix = sp.csc_array(COUNTS.T[: version + 1])
    entries = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
    names = {"genes": IDS[:3], "gene_names": SYMBOLS[:3]}
    if version == 3:
        names = {"features/id": IDS, "features/name": SYMBOLS, "features/feature_type": KINDS}
    entries |= {key: np.array(text, "S") for key, text in (names | {"barcodes": BARCODES}).items()}
    with h5py.File(folder / "counts.h5", "w") as file:
        file.create_group("matrix" if version == 3 else "GRCh38").update(entries)
    return folder / "counts.h5"


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("write", [write_folder, write_h5])
def test_10x_counts_are_sparse_cells_by_genes(read, tmp_path, write, version):
    table = read(write(tmp_path, version))
    assert_array_equal(table.rows.toarray(), COUNTS[:, :3])
    assert (table.columns, table.ids.tolist()) == (["CD4", "TBCE", "TBCE-1"], BARCODES)
    assert ["Antibody Capture" in note for note in table.notes] == [True] * (version == 3)


def test_one_of_several_samples_is_chosen_by_its_matrix(read, tmp_path):
    for prefix in ("GSM1_", "GSM2_"):
        write_folder(tmp_path, 3, prefix)
    assert read(tmp_path / "GSM2_matrix.mtx.gz").ids.tolist() == BARCODES
    with pytest.raises(InputError, match="several samples"):
        read(tmp_path)
    (tmp_path / "GSM2_barcodes.tsv.gz").unlink()
    with pytest.raises(InputError, match="no GSM2_barcodes"):
        read(tmp_path / "GSM2_matrix.mtx.gz")


def test_genes_are_matched_by_symbol_or_id(read, fitted_on, tmp_path):
    path = write_h5(tmp_path, 3)
    for genes in ("TBCE-1,CD4", "ENSG3,ENSG1"):
        assert read(path, fitted_on(f"{genes}\n1,2\n")).rows.toarray().tolist() == [[3, 1], [0, 0]]


def test_absent_genes_are_zeros_only_for_a_model_of_counts(read, fitted_on, tmp_path):
    path, training = write_h5(tmp_path, 2), "TBCE,MS4A1,CD4\n1,2,3\n"
    for query in (path, "CD4,TBCE\n1,0\n0,2\n"):
        table = read(query, fitted_on(training, scale="counts"))
        assert table.rows.toarray().tolist() == [[0, 0, 1], [2, 0, 0]]
        assert "has 2 of the model's 3 genes" in table.notes[0]
    with pytest.raises(InputError, match="lacks the model's column 'MS4A1'"):
        read(path, fitted_on(training))
    with pytest.raises(InputError, match="has 1 of the model's 3 genes, which is too few"):
        read(path, fitted_on("a,b,CD4\n1,2,3\n", scale="counts"))


def test_an_embedding_comes_from_obsm(read, tmp_path):
    umap = np.array([[0.5, 1], [2, 3]])
    anndata.AnnData(sp.csr_matrix(COUNTS), obsm={"X_umap": umap}).write_h5ad(tmp_path / "c.h5ad")
    table = read(tmp_path / "c.h5ad", embedding=["X_umap"])
    assert_array_equal(table.embedding, umap)
    assert_array_equal(table.rows.toarray(), COUNTS)
    with pytest.raises(InputError, match="no 'X_tsne' in obsm or obs: it has 'X_umap'"):
        read(tmp_path / "c.h5ad", embedding=["X_tsne"])


def test_embed_writes_into_a_copy(example_folder, example_model, digits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows, expected = digits[0][:100].copy(), example_model.embed(digits[0][:100])
    rows[7, 3] = expected["map"][7] = expected["novelty"][7] = np.nan
    obs = pd.DataFrame({"digit": digits[1][:100]}, index=[f"c{i}" for i in range(100)])
    anndata.AnnData(sp.csr_matrix(rows), obs, uns={"by": "me"}).write_h5ad("a.h5ad")
    original = (tmp_path / "a.h5ad").read_bytes()
    for data, out in [("a.h5ad", "b.h5ad"), ("b.h5ad", "c.h5ad")]:
        assert main(["embed", str(example_folder), data, "--out", out, "--missing", "skip"]) == 0
    cells = anndata.read_h5ad("c.h5ad")
    assert_allclose(cells.obsm["X_eigenmap"], expected["map"], atol=1e-4)
    assert_allclose(cells.obs["eigenmap_novelty"], expected["novelty"], atol=1e-4)
    assert cells.obs["eigenmap_novel"].isna().tolist() == [i == 7 for i in range(100)]
    assert cells.obs[["digit"]].equals(obs)
    assert (cells.uns["by"], (tmp_path / "a.h5ad").read_bytes()) == ("me", original)
    np.save("rows.npy", rows)
    assert main(["embed", str(example_folder), "rows.npy", "--out", "d.h5ad"]) == 2


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["10x_pbmc68k_reduced.h5ad", "pbmc3k_counts.h5ad"])
def test_anndata_reads_a_copy_of_either_layout(data_folder, tmp_path, name):
    before = anndata.read_h5ad(path := data_folder / "files" / name)
    numbers = np.arange(before.n_obs)
    outputs = {"map": np.c_[numbers, -numbers] / 2, "novel": numbers > 9, "cluster": numbers % 11}
    shapes = {name: values.shape[1:] for name, values in outputs.items()}
    write_h5ad_copy([to_frame(outputs)], shapes, path, tmp_path / name)
    after = anndata.read_h5ad(tmp_path / name)
    assert_array_equal(after.obsm["X_eigenmap"], outputs["map"])
    assert_array_equal(after.obs["eigenmap_novel"], outputs["novel"], strict=True)
    assert after.obs["eigenmap_cluster"].cat.categories.tolist() == [str(i) for i in range(11)]
    assert_array_equal(after.obs["eigenmap_cluster"].astype(int), outputs["cluster"])
    assert after.obs[before.obs.columns].equals(before.obs)
    assert set(after.obsm) == {"X_eigenmap", *before.obsm}
