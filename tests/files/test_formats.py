"""Array, MATLAB and image files."""

import gzip
import struct
import sys
import zlib

import anndata
import h5py
import numpy as np
import pandas as pd
import png
import pytest
import samples
import scipy.io
import scipy.sparse as sp
import tifffile
import zarr
from PIL import Image, ImageOps

from hadamard._cli.main import main
from hadamard._files.formats import read
from hadamard._files.source import ReadOptions

X = samples.counts(7, 5)
PIXELS = np.random.default_rng(0).integers(0, 2**16, (6, 9, 4), np.uint16)
BYTES = (PIXELS >> 8).astype(np.uint8)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def load(tmp_path):
    def bands(name, in_chunks=False, **options):
        source = read(tmp_path / name, ReadOptions(**options), in_chunks)
        return np.dstack(
            [band.toarray() if sp.issparse(band) else np.asarray(band) for band in source.bands.values()]
        ).squeeze()

    return bands


def save_matlab_73(name, **variables):
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            if sp.issparse(value):
                node = file.create_group(key)
                node["data"], node["ir"], node["jc"] = (
                    value.data,
                    np.uint64(value.indices),
                    np.uint64(value.indptr),
                )
                node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            else:
                node = (
                    file.create_dataset(key, value[::-1], "f8")
                    if isinstance(value, tuple)
                    else file.create_dataset(key, data=value.T)
                )
            node.attrs["MATLAB_class"] = np.bytes_("double")
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_gzipped_market(name):
    with gzip.open(name, "wb") as file:
        scipy.io.mmwrite(file, sp.coo_array(X))


def save_hdf5(name):
    with h5py.File(name, "w") as file:
        file["run/values"], file["run/times"] = X, np.arange(7)


FRAME = pd.DataFrame(X, [f"=r{k}" for k in range(7)], list("abcde"))
WRITERS = {
    "X.npy": lambda name: np.save(name, np.asfortranarray(X.astype(">i4"))),
    "dense.npz": lambda name: np.savez_compressed(name, X=X, labels=np.arange(7)),
    "sparse.npz": lambda name: sp.save_npz(name, sp.csc_array(X)),
    "dense.mtx": lambda name: scipy.io.mmwrite(name, X),
    "X.mtx.gz": save_gzipped_market,
    "X.mat": lambda name: scipy.io.savemat(
        name, {"dtm": sp.csc_array(X), "classid": np.ones((7, 1)), "note": "text"}
    ),
    "v4.mat": lambda name: scipy.io.savemat(name, {"X": X}, format="4"),
    "v73.mat": lambda name: save_matlab_73(name, X=X, scalar=np.ones((1, 1))),
    "v73 sparse.mat": lambda name: save_matlab_73(name, X=sp.csc_array(X)),
    "struct.mat": lambda name: scipy.io.savemat(
        name, {"Problem": {"name": "x", "A": sp.csc_array(X), "b": np.ones((7, 2))}}
    ),
    "nested.mat": lambda name: scipy.io.savemat(name, {"run": {"inner": {"X": X}, "t": np.arange(5.0)}}),
    "v73 struct.mat": lambda name: save_matlab_73(name, **{"Problem/A": sp.csc_array(X)}),
    "X.xlsx": lambda name: FRAME.rename(index=lambda label: label[1:]).to_excel(name),
    "X.parquet": lambda name: FRAME.to_parquet(name),
    "X.h5": save_hdf5,
    "X.h5ad": lambda name: anndata.AnnData(sp.csr_matrix(X), FRAME[[]], FRAME.T[[]]).write_h5ad(name),
    "X.zarr": lambda name: zarr.save_array(name, X),
}


@pytest.mark.parametrize("name", WRITERS)
def test_matrix_files(load, name):
    WRITERS[name](name)
    np.testing.assert_array_equal(load(name), X)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "X.zarr"])
def test_truncated_files(load, tmp_path, name):
    WRITERS[name](name)
    content = (tmp_path / name).read_bytes()
    for length in 0, 10, len(content) // 2:
        (tmp_path / name).write_bytes(content[:length])
        with pytest.raises(ValueError, match=name):
            load(name)


def test_npy_in_bands(load, monkeypatch):
    monkeypatch.setattr("hadamard._files.zarr_arrays.BAND_ENTRIES", 10)
    np.save("X.npy", X)
    np.testing.assert_array_equal(load("X.npy", in_chunks=True), X)


def test_the_papers_files(reference):
    assert read(reference("data/tr45.mat"), ReadOptions()).bands[""].shape == (690, 8261)


def test_several_matrices(load):
    scipy.io.savemat("two.mat", {"A": X, "B": X.T})
    with pytest.raises(ValueError, match=r"--variable: A \(7 x 5\), B \(5 x 7\)"):
        load("two.mat")
    np.testing.assert_array_equal(load("two.mat", variable="B"), X.T)


def test_absurd_sizes_are_refused(tmp_path, capsys):
    with open("huge.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**7,) * 2}
        )
    banner = "%%MatrixMarket matrix {} real general\n"
    (tmp_path / "entries.mtx").write_text(banner.format("coordinate") + "9 9 99999999999\n1 1 1\n")
    (tmp_path / "array.mtx").write_text(banner.format("array") + "9999999 9999999\n1\n")
    (tmp_path / "shape.mtx").write_text(banner.format("coordinate") + "2000000000 2000000000 1\n1 1 1\n")
    save_matlab_73("huge.mat", X=(10**7, 10**7))
    Image.new("L", (1, 1)).save("huge.png")
    content = (tmp_path / "huge.png").read_bytes()
    header = b"IHDR" + struct.pack(">II", 10**6, 10**6) + content[24:29]
    (tmp_path / "huge.png").write_bytes(
        content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:]
    )
    for name in "huge.npy", "entries.mtx", "array.mtx", "shape.mtx", "huge.mat", "huge.png":
        assert main(["fit", name, "-r", "2", "-o", "out.npz"]) == 1
        message = capsys.readouterr().err
        assert "declare" in message or "needs about" in message


def save_deep_png(name, pixels):
    count = pixels.shape[2]
    with open(name, "wb") as file:
        png.Writer(9, 6, greyscale=count < 3, alpha=count % 2 == 0, bitdepth=16).write(
            file, pixels.reshape(6, -1)
        )


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize("deep", [False, True])
def test_images_keep_their_bands_and_depth(load, count, deep):
    pixels = (PIXELS if deep else BYTES)[..., :count].copy()
    save_deep_png("in.png", pixels) if deep else Image.fromarray(pixels.squeeze()).save("in.png")
    np.testing.assert_array_equal(load("in.png"), pixels.squeeze())
    assert main(["fit", "in.png", "-r", "6", "-o", "fit.npz"]) == 0
    for name in "out.png", "out.tif":
        assert main(["reconstruct", "fit.npz", "-o", name]) == 0
        np.testing.assert_array_equal(load(name), pixels.squeeze())


def test_palette_with_transparency(load):
    image = Image.fromarray(BYTES[..., :3]).quantize(8)
    image.save("palette.png", transparency=0)
    found = load("palette.png")
    np.testing.assert_array_equal(found[..., :3], image.convert("RGB"))
    np.testing.assert_array_equal(found[..., 3] == 0, np.asarray(image) == 0)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_rotation(load, orientation):
    image = Image.fromarray(BYTES[..., :3])
    image.getexif()[0x0112] = orientation
    image.save("turned.png", exif=image.getexif())
    tifffile.imwrite(
        "turned.tif", PIXELS[..., :3], photometric="rgb", extratags=[(0x0112, "H", 1, orientation, True)]
    )
    np.testing.assert_array_equal(load("turned.png"), ImageOps.exif_transpose(image))
    np.testing.assert_array_equal(load("turned.tif") >> 8, ImageOps.exif_transpose(image))


def test_an_animation_is_refused(load):
    first, *rest = (Image.fromarray(BYTES[..., k]) for k in range(3))
    first.save("film.gif", save_all=True, append_images=rest)
    with pytest.raises(ValueError, match="3 frames"):
        load("film.gif")


@pytest.mark.parametrize("name", ["X.xlsx", "X.parquet", "X.h5ad"])
def test_containers_keep_their_labels(name):
    WRITERS[name](name)
    assert (
        main(["fit", name, "-r", "5,", "-o", "fit.npz"])
        == main(["reconstruct", "fit.npz", "-o", "out.csv"])
        == 0
    )
    written = pd.read_csv("out.csv", index_col=0)
    assert (list(written), written.index[2]) == (list("abcde"), "r2" if name == "X.xlsx" else "'=r2")
    np.testing.assert_allclose(written, X, atol=1e-9)


def test_a_choice_of_sheet(load):
    with pd.ExcelWriter("book.xlsx") as book:
        for name, values in ("first", X), ("second", X + 1):
            pd.DataFrame(values, columns=list("abcde")).to_excel(
                book, sheet_name=name, index=False, startrow=2, startcol=1
            )
    with pytest.raises(ValueError, match="--sheet: first, second"):
        load("book.xlsx")
    for sheet in "second", "2":
        np.testing.assert_array_equal(load("book.xlsx", sheet=sheet), X + 1)


def test_10x_folders_and_files_stay_sparse(tmp_path):
    (tmp_path / "run").mkdir()
    save_gzipped_market("run/GSM1_matrix.mtx.gz")
    (tmp_path / "run/GSM1_genes.tsv").write_text("".join(f"G{k}\tname\n" for k in range(7)))
    (tmp_path / "run/GSM1_barcodes.tsv").write_text("A\nC\nG\nT\nN\n")
    with h5py.File("run.h5", "w") as file:
        csc = sp.csc_array(X)
        for name in "data", "indices", "indptr", "shape":
            file[f"matrix/{name}"] = getattr(csc, name)
        file["matrix/barcodes"], file["matrix/features/id"] = (
            np.bytes_(list("ACGTN")),
            np.bytes_([f"G{k}" for k in range(7)]),
        )
    for name in "run", "run.h5":
        source = read(tmp_path / name, ReadOptions())
        np.testing.assert_array_equal(source.bands[""].toarray(), X)
        assert (source.description["header"], source.description["row_labels"][6]) == (["", *"ACGTN"], ["G6"])


def test_a_vector_beside_a_cube_is_not_fitted(load):
    scipy.io.savemat("cube.mat", {"cube": np.ones((3, 4, 5)), "bands": np.arange(5.0)})
    with pytest.raises(ValueError, match=r"only cube \(3 x 4 x 5\), bands \(1 x 5\)"):
        load("cube.mat")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("X.xlsx", "openpyxl", "tables"), ("X.h5", "h5py", "hdf5"), ("X.h5ad", "anndata.io", "anndata")],
)
def test_a_missing_extra_is_named(load, monkeypatch, name, module, extra):
    WRITERS[name](name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"hadamard\[{extra}\]"):
        load(name)


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "settings",
    [{}, {"byteorder": ">", "compression": "zlib"}, {"compression": "lzw", "tile": (16, 16)}],
    ids=str,
)
def test_tiffs_keep_their_values_and_type(load, dtype, settings):
    pixels = (
        BYTES[..., 0] / 7 - 9
        if dtype[0] == "f"
        else np.iinfo(dtype).min + BYTES[..., 0].astype(int) * (np.iinfo(dtype).max // 255 or 1)
    ).astype(dtype)
    tifffile.imwrite("in.tif", pixels, extratags=[(0x0112, "H", 1, 6, True)], **settings)
    np.testing.assert_array_equal(load("in.tif"), np.rot90(pixels, -1))
    assert (
        main(["fit", "in.tif", "-r", "6,", "-o", "fit.npz"])
        == main(["reconstruct", "fit.npz", "-o", "out.tif"])
        == 0
    )
    assert tifffile.imread("out.tif").dtype == dtype
    np.testing.assert_allclose(tifffile.imread("out.tif"), np.rot90(pixels, -1), rtol=0, atol=1e-4)


@pytest.mark.parametrize("mode", ["1", "P", "CMYK", "YCbCr", "RGBA"])
def test_tiff_colours_are_pillows(load, mode):
    image = Image.fromarray(BYTES if mode == "RGBA" else BYTES[..., :3]).convert(mode)
    image.save("in.tif")
    np.testing.assert_array_equal(load("in.tif"), image.convert({"1": "L", "RGBA": mode}.get(mode, "RGB")))


@pytest.mark.parametrize("white", [1, 15, 255, 1023, 4095, 65535])
@pytest.mark.parametrize("kind", [2, 3, 5, 6])
def test_netpbm_keeps_its_levels(load, tmp_path, white, kind):
    pixels = (PIXELS[..., : 1 if kind % 3 else 3].astype(int) % (white + 1)).squeeze()
    body = (
        pixels.astype("u1" if white < 256 else ">u2").tobytes()
        if kind > 3
        else " ".join(map(str, pixels.flat)).encode()
    )
    (tmp_path / "in.pgm").write_bytes(f"P{kind} # made by 2 hands\n9\t6\n{white}\n".encode() + body)
    assert (
        main(["fit", "in.pgm", "-r", "6,", "-o", "fit.npz"])
        == main(["reconstruct", "fit.npz", "-o", "out.ppm"])
        == 0
    )
    np.testing.assert_array_equal([load("in.pgm"), load("out.ppm")], [pixels] * 2)
    assert int((tmp_path / "out.ppm").read_bytes().split()[3]) == white


@pytest.mark.parametrize("seed", range(5))
def test_a_damaged_netpbm_is_refused_or_in_range(load, tmp_path, seed):
    rng, content = np.random.default_rng(seed), b"P2\n3 2\n99\n1 22 3\n44 5 66\n"
    for _ in range(60):
        at = rng.integers(2, len(content))
        (tmp_path / "in.pgm").write_bytes(
            content[:at] + bytes([rng.choice(list(b"09 -.#\nx"))]) + content[at + 1 :]
        )
        try:
            assert 0 <= load("in.pgm").min() <= load("in.pgm").max() < 1000
        except ValueError as error:
            assert "in.pgm" in str(error)
