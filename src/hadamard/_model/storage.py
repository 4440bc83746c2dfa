"""Saving and loading the fits of a file's bands."""

from collections.abc import Mapping
from typing import Any

from hadamard._model import layouts
from hadamard._model.archive import Archive, Path
from hadamard._model.decomposition import Decomposition


def save_bands(bands: Mapping[str, Decomposition], source: Mapping[str, Any], path: Path) -> None:
    layouts.save({band: fit._saved() for band, fit in bands.items()}, source, path)


def _bands_of(file: Archive) -> dict[str, Decomposition]:
    saved = {band: layouts.read(file, band) for band in file.bands}
    bands = {band: Decomposition._of(fit.W, fit.H, **fit.details) for band, fit in saved.items()}
    if len({fit.shape for fit in bands.values()}) != 1:
        raise file.damaged("its bands differ in shape")
    return bands


def load_bands(path: Path) -> tuple[dict[str, Decomposition], dict[str, Any]]:
    file = Archive(path)
    return _bands_of(file), file.source


def load(path: Path, band: str | None = None) -> Decomposition:
    """Read a file written by `Decomposition.save` or by `hadamard fit`.

    The file of a colour image holds one fit for each band, such as "R", "G" and "B": name one.
    """
    bands = _bands_of(Archive(path))
    if band is None and len(bands) == 1:
        return next(iter(bands.values()))
    if band is None or band not in bands:
        held = (
            f"the bands {', '.join(bands)}; choose one with band="
            if len(bands) > 1
            else "no bands; omit band"
        )
        raise ValueError(f"{path} holds {held}")
    return bands[band]
