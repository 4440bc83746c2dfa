"""Images, as one matrix for each band."""

import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hadamard._files.source import ReadOptions, Source
from hadamard._model.archive import WHOLE
from hadamard._support.extras import require
from hadamard._support.memory import require_memory
from hadamard._support.types import Array

FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF", ".bmp": "BMP"}
FORMATS |= {".gif": "GIF", ".webp": "WEBP", ".pgm": "PPM", ".ppm": "PPM"}
SAVE_OPTIONS: dict[str, dict[str, Any]] = {"JPEG": {"quality": 95}, "WEBP": {"lossless": True}}
BAND_NAMES = {1: [WHOLE], 2: ["L", "A"], 3: ["R", "G", "B"], 4: ["R", "G", "B", "A"]}
ORIENTATION_TAG, BITS_TAG = 0x0112, 0x0102


def _library(name: str) -> Any:
    return require(name, "images", "reading and writing images")


def _upright(pixels: Array, orientation: int) -> Array:
    """EXIF orientations 5 to 8 are 1 to 4 of the transposed image."""
    if orientation not in range(2, 9):
        return pixels
    pixels = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    rows, columns = [(1, 1), (1, -1), (-1, -1), (-1, 1)][(orientation - 1) % 4]
    return pixels[::rows, ::columns]


def _deep_colour(path: Path, image: Any) -> Array | None:
    """Pillow keeps only 8 bits of a 16-bit image that has several bands."""
    if image.format == "PNG":
        with open(path, "rb") as file:
            reader = _library("png").Reader(file=file)
            reader.preamble()
            if reader.bitdepth == 16 and reader.planes > 1:
                width, height, rows, _ = reader.read()
                return np.array(list(rows), np.uint16).reshape(height, width, reader.planes)
    if (
        image.format == "TIFF"
        and image.mode in ("RGB", "RGBA")
        and np.max(image.tag_v2.get(BITS_TAG, 8)) == 16
    ):
        with _library("tifffile").TiffFile(path) as tiff:
            page = tiff.pages[0]
            return np.moveaxis(page.asarray(), page.axes.index("S"), -1)
    if (
        image.format == "PPM"
        and image.mode == "RGB"
        and image.tile[0][0] != "raw"
        and image.tile[0][3][-1] > 255
    ):
        raise ValueError("16-bit colour PPM is not supported; save it as PNG or TIFF")
    return None


def _pixels(path: Path, image: Any) -> Array:
    deep = _deep_colour(path, image)
    if deep is not None:
        return _upright(deep, image.getexif().get(ORIENTATION_TAG, 1))
    image = _library("PIL.ImageOps").exif_transpose(image)
    if image.mode == "F" or image.mode.startswith("I"):
        return np.atleast_3d(np.asarray(image))
    grey = image.mode in ("1", "L", "LA")
    return np.atleast_3d(
        np.asarray(image.convert(("L" if grey else "RGB") + "A" * image.has_transparency_data))
    )


def from_pixels(pixels: Array) -> Source:
    pixels, notes = np.atleast_3d(pixels), []
    depth = 8 if pixels.dtype == np.uint8 else 16
    if pixels.dtype.kind == "f" or pixels.min() < 0 or pixels.max() > 65535:
        depth = 32
    if pixels.shape[2] in (2, 4) and np.all(pixels[..., -1] == 2**depth - 1):
        pixels = pixels[..., :-1]
        notes.append("left out the alpha band, which is opaque everywhere")
    if pixels.shape[2] == 3 and np.all(pixels == pixels[..., :1]):
        pixels = pixels[..., :1]
        notes.append("took one band, since the image is grey")
    bands = {name: pixels[..., k] for k, name in enumerate(BAND_NAMES[pixels.shape[2]])}
    return Source(bands, {"kind": "image", "depth": depth}, notes)


def read_image(path: Path, options: ReadOptions) -> Source:
    Image = _library("PIL.Image")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # memory is checked below
            with Image.open(path) as image:
                size = f"an image of {image.width} x {image.height} pixels"
                require_memory(
                    32.0 * image.width * image.height * len(image.getbands()), size, "scale it down"
                )
                # A camera's MPO file is a photograph with previews attached.
                if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
                    raise ValueError(f"it has {image.n_frames} frames; save the one that you want by itself")
                return from_pixels(_pixels(path, image))
    except Image.UnidentifiedImageError:
        raise ValueError("it is not an image that Pillow can read") from None
    except Image.DecompressionBombError as error:
        raise ValueError(f"it declares too large a size: {error}") from None


def write_image(file: BinaryIO, suffix: str, pixels: Array, depth: int | None) -> list[str]:
    """pixels is height x width x bands; depth is None if it did not come from an image. Returns notes."""
    Image, kind, count, notes = _library("PIL.Image"), FORMATS[suffix], pixels.shape[2], list[str]()
    if count in (2, 4) and kind in ("JPEG", "PPM", "BMP", "GIF"):
        raise ValueError(f"{kind} cannot hold the alpha band; write a .png")
    if depth in (None, 32):
        if kind == "TIFF" and count == 1:
            Image.fromarray(pixels[..., 0].astype(np.float32)).save(file, kind)
            return notes
        low, high = pixels.min(), pixels.max()
        pixels, depth = 255 * (pixels - low) / ((high - low) or 1), 8
        notes.append(f"black stands for {low:.4g} and white for {high:.4g}")
    elif depth == 16 and kind not in ("PNG", "TIFF"):
        pixels, depth = pixels / 257, 8
        notes.append(f"{kind} holds 8 of the image's 16 bits; .png and .tif hold all")
    levels = np.clip(np.rint(pixels), 0, 255 if depth == 8 else 65535).astype(
        np.uint8 if depth == 8 else np.uint16
    )
    if depth == 8 or count == 1:
        Image.fromarray(levels[..., 0] if count == 1 else levels).save(
            file, kind, **SAVE_OPTIONS.get(kind, {})
        )
    elif kind == "PNG":
        writer = _library("png").Writer(
            *levels.shape[1::-1], greyscale=count == 2, alpha=count != 3, bitdepth=16
        )
        writer.write(file, levels.reshape(len(levels), -1))
    else:
        _library("tifffile").imwrite(
            file, levels[..., [0, 0, 0, 1]] if count == 2 else levels, photometric="rgb"
        )
    return notes
