"""PNG, JPEG, BMP, GIF and WebP, through Pillow."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hadamard._files.pictures import pixels as shared
from hadamard._files.pictures.tiff import read_tiff
from hadamard._files.source import ReadOptions, Source
from hadamard._support.extras import require
from hadamard._support.types import Array

FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".bmp": "BMP", ".gif": "GIF", ".webp": "WEBP"}
SAVE_OPTIONS: dict[str, dict[str, Any]] = {"JPEG": {"quality": 95}, "WEBP": {"lossless": True}}
TIFF_MARKS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"


def _library(name: str) -> Any:
    return require(name, "images", "reading and writing images")


def _deep_png(path: Path) -> Array | None:
    """Pillow keeps only 8 bits of a 16-bit image that has several bands."""
    with open(path, "rb") as file:
        reader = _library("png").Reader(file=file)
        reader.preamble()
        if reader.bitdepth != 16:
            return None
        width, height, rows, _ = reader.read()
        return np.array(list(rows), np.uint16).reshape(height, width, reader.planes)


def _pixels(path: Path, image: Any) -> Array:
    if image.format == "PNG" and image.mode != "I;16" and (deep := _deep_png(path)) is not None:
        return shared.upright(deep, image.getexif().get(shared.ORIENTATION_TAG, 1))
    image = _library("PIL.ImageOps").exif_transpose(image)
    if image.mode == "F" or image.mode.startswith("I"):
        return np.asarray(image)
    grey = image.mode in ("1", "L", "LA")
    return np.asarray(image.convert(("L" if grey else "RGB") + "A" * image.has_transparency_data))


def read_image(path: Path, options: ReadOptions) -> Source:
    """By its content, since images are often misnamed."""
    with open(path, "rb") as file:
        if file.read(4) in TIFF_MARKS:
            return read_tiff(path, options)
    Image = _library("PIL.Image")
    try:
        # Memory is checked below.
        with (
            warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
            Image.open(path) as image,
        ):
            shared.require_room(image.width, image.height, len(image.getbands()))
            # A camera's MPO file is a photograph with previews attached.
            if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
                raise ValueError(f"it has {image.n_frames} frames; save the one that you want by itself")
            return shared.source_of(_pixels(path, image))
    except Image.UnidentifiedImageError:
        raise ValueError("it is not an image that Pillow can read") from None
    except Image.DecompressionBombError as error:
        raise ValueError(f"it declares too large a size: {error}") from None


def write_image(file: BinaryIO, pixels: Array, description: Mapping[str, Any], kind: str) -> list[str]:
    """pixels is height x width x bands. Returns notes."""
    count, notes = pixels.shape[2], list[str]()
    if count in (2, 4) and kind in ("JPEG", "BMP", "GIF"):
        raise ValueError(f"{kind} cannot hold the alpha band; write a .png")
    levels = shared.levels(pixels, description, 16 if kind == "PNG" else 8, kind, notes)
    if levels.dtype == np.uint8 or count == 1:
        _library("PIL.Image").fromarray(levels[..., 0] if count == 1 else levels).save(
            file, kind, **SAVE_OPTIONS.get(kind, {})
        )
    else:
        writer = _library("png").Writer(
            *levels.shape[1::-1], greyscale=count == 2, alpha=count != 3, bitdepth=16
        )
        writer.write(file, levels.reshape(len(levels), -1))
    return notes
