"""What a format says about its own values, and which files are called damaged."""

import anndata
import h5py
import numpy as np
import pytest
import scipy.sparse as sp
import tifffile
from PIL import Image

from hadamard._cli.main import main
from hadamard._files import hdf5
from hadamard._files.formats import read
from hadamard._files.source import ReadOptions

VALUES = np.arange(12.0).reshape(4, 3)


def container(path, members, **attributes):
    with h5py.File(path, "w") as file:
        file.update(members)
        for name, value in attributes.items():
            file["x"].attrs[name] = value
    return path


def matrix_of(path, **options):
    return read(path, ReadOptions(**options)).bands[""]


@pytest.mark.parametrize(
    "attributes, expected",
    [
        ({"scale_factor": 0.5}, VALUES / 2),
        ({"add_offset": [273.0]}, VALUES + 273),
        ({"_FillValue": 4}, np.where(VALUES == 4, np.nan, VALUES)),
        ({"missing_value": [4, 5]}, np.where(np.isin(VALUES, [4, 5]), np.nan, VALUES)),
        ({"valid_range": [1, 10]}, np.where(np.isin(VALUES, [0, 11]), np.nan, VALUES)),
        # The fill value is a packed one.
        (
            {"_FillValue": 4, "scale_factor": 2.0, "add_offset": 2.0},
            np.where(VALUES == 4, np.nan, 2 * VALUES + 2),
        ),
    ],
)
def test_hdf5_conventions(tmp_path, attributes, expected):
    path = container(tmp_path / "a.h5", {"x": VALUES.astype("i2")}, **attributes)
    np.testing.assert_array_equal(matrix_of(path, missing=True), expected)


def test_a_fill_value_is_never_fitted_as_a_number(tmp_path):
    with pytest.raises(ValueError, match="--missing"):
        matrix_of(container(tmp_path / "a.h5", {"x": VALUES}, _FillValue=4.0))


def test_hdf5_links(tmp_path):
    container(tmp_path / "other.h5", {"x": 3 * VALUES})
    links = {"soft": h5py.SoftLink("/runs/x"), "far": h5py.ExternalLink("other.h5", "/x")}
    path = container(tmp_path / "a.h5", {"runs/x": VALUES, "kind": np.dtype("f4"), **links})
    assert matrix_of(path, variable="soft").tolist() == VALUES.tolist()
    assert matrix_of(path, variable="far").tolist() == (3 * VALUES).tolist()
    alone = container(tmp_path / "b.h5", {"x": VALUES, "same": h5py.SoftLink("/x"), "up": h5py.SoftLink("/")})
    assert matrix_of(alone).tolist() == VALUES.tolist()
    with pytest.raises(ValueError, match="link"):
        matrix_of(container(tmp_path / "c.h5", {"x": h5py.ExternalLink("gone.h5", "/x")}))


def test_the_zeros_of_sparse_counts_are_known(tmp_path):
    counts = np.where(VALUES % 4, VALUES, 0)
    anndata.AnnData(sp.csr_matrix(np.where(VALUES == 5, np.nan, counts))).write_h5ad(tmp_path / "a.h5ad")
    assert main(["complete", str(tmp_path / "a.h5ad"), "-o", str(tmp_path / "out.npy")]) == 0
    assert np.load(tmp_path / "out.npy")[VALUES != 5].tolist() == counts[VALUES != 5].tolist()


def test_a_layer_named_raw(tmp_path):
    anndata.AnnData(np.log1p(VALUES), layers={"raw": VALUES}).write_h5ad(tmp_path / "a.h5ad")
    assert matrix_of(tmp_path / "a.h5ad", variable="raw").tolist() == VALUES.tolist()


@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
def test_the_colour_model_of_a_tiff(tmp_path, kind):
    top, path = np.iinfo(kind).max, tmp_path / "a.tif"
    levels = (VALUES * (top // 11)).astype(kind)
    tifffile.imwrite(path, levels, photometric="miniswhite")
    assert main(["fit", str(path), "--rank", "3,", "-o", str(tmp_path / "fit.npz")]) == 0
    assert main(["reconstruct", str(tmp_path / "fit.npz"), "-o", str(tmp_path / "back.png")]) == 0
    with Image.open(tmp_path / "back.png") as image:
        assert np.asarray(image).tolist() == (top - levels).tolist()
    tifffile.imwrite(path, np.dstack([levels, levels[::-1], 0 * levels, 0 * levels]), photometric="separated")
    bands = np.array(list(read(path, ReadOptions()).bands.values()))
    np.testing.assert_allclose(bands, [top - levels, top - levels[::-1], np.full((4, 3), top)], atol=1)


def test_objects_beside_a_matrix_are_passed_over(tmp_path):
    np.savez(tmp_path / "a.npz", names=np.array(["a", None]), x=VALUES)
    assert matrix_of(tmp_path / "a.npz").tolist() == VALUES.tolist()


def test_only_a_broken_file_is_blamed(tmp_path, monkeypatch):
    path = container(tmp_path / "a.h5", {"x": VALUES})
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match="damaged"):
        matrix_of(tmp_path / "cut.h5")

    def fail(*_):
        raise AttributeError("a fault of our own")

    monkeypatch.setattr(hdf5, "choose_variable", fail)
    with pytest.raises(Exception, match="a fault of our own") as caught:
        matrix_of(path)
    assert "damaged" not in str(caught.value)
