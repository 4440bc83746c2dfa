"""PGM and PPM. Pillow would stretch the levels to 8 or 16 bits, and these often hold 10 or 12."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hadamard._files.pictures import pillow
from hadamard._files.pictures import pixels as shared
from hadamard._files.source import ReadOptions, Source
from hadamard._files.text.content import read_bytes
from hadamard._support.types import Array

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])++"
_HEADER = re.compile(rb"P([2356])" + (_GAP + rb"(\d{1,10})") * 3 + rb"(?:#[^\r\n]*)?\s")


def read_netpbm(path: Path, options: ReadOptions) -> Source:
    data = read_bytes(path, 20)
    if not re.match(rb"P[2356]\s", data):  # a bitmap, or another format under this name
        return pillow.read_image(path, options)
    header = _HEADER.match(data)
    if header is None or not 0 < int(header[4]) < 65536:
        raise ValueError("its header should give a width, a height and a largest level from 1 to 65535")
    kind, width, height, white = map(int, header.groups())
    shape, dtype, body = (
        (height, width, 3 if kind % 3 == 0 else 1),
        np.dtype("u1" if white < 256 else ">u2"),
        data[header.end() :],
    )
    count = height * width * shape[2]
    if kind > 3:
        if len(body) == count * dtype.itemsize + 1 and data[header.end() - 1 : header.end() + 1] == b"\r\n":
            body = body[1:]
        values = np.frombuffer(body, dtype, min(count, len(body) // dtype.itemsize))
        if _HEADER.match(body[count * dtype.itemsize :].lstrip()):
            raise ValueError("it has several frames; save the one that you want by itself")
    else:
        words = re.sub(rb"#[^\r\n]*", b"", body).split()
        if not all(word.isdigit() and len(word) < 10 for word in words):
            raise ValueError("a pixel is not a whole number")
        values = np.array(list(map(int, words)), np.int64)
    if len(values) != count:
        raise ValueError(f"it declares {count} values, but holds {len(values)}")
    if values.max(initial=0) > white:
        raise ValueError(
            f"it has the value {values.max()}, above the largest level that it declares, {white}"
        )
    return shared.source_of(values.astype(dtype.newbyteorder("=")).reshape(shape), white=white)


def write_netpbm(file: BinaryIO, pixels: Array, description: Mapping[str, Any]) -> list[str]:
    if pixels.shape[2] in (2, 4):
        raise ValueError("PPM cannot hold the alpha band; write a .png")
    notes: list[str] = []
    values = shared.levels(pixels, description, 16, "PPM", notes)
    white = description.get("white") or np.iinfo(values.dtype).max
    file.write(
        f"P{5 if pixels.shape[2] == 1 else 6}\n{values.shape[1]} {values.shape[0]}\n{white}\n".encode()
    )
    file.write(values.astype("u1" if white < 256 else ">u2").tobytes())
    return notes
