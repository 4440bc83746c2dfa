"""The figures of Gillis, Saha, Sicilia and Vandaele (2026), in percent, and how to get their matrices."""

from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from PIL import Image

METHODS = ("trust-region", "manbcd", "projbcd", "bcd")

# (name, rank): for each of METHODS, the lowest error and the start that gave it.
IMAGES = {
    ("cameraman", 8): ((10.78, "fs"), (11.02, "fs"), (11.20, "fs"), (10.62, "svd")),
    ("cameraman", 16): ((6.06, "fs"), (6.62, "fs"), (6.98, "fs"), (6.03, "fs")),
    ("cat", 10): ((10.67, "fs"), (10.84, "fsl"), (11.05, "fsl"), (10.76, "svd")),
    ("cat", 20): ((7.11, "fs"), (7.32, "fs"), (8.27, "svd"), (6.84, "fs")),
    ("dog 1", 10): ((5.36, "fs"), (5.62, "fs"), (5.89, "fs"), (5.56, "fs")),
    ("dog 1", 20): ((3.04, "fs"), (3.27, "fs"), (3.68, "fs"), (3.18, "fs")),
    ("dog 2", 10): ((6.31, "fs"), (6.52, "fs"), (6.74, "fs"), (6.44, "fs")),
    ("dog 2", 20): ((3.61, "fs"), (3.88, "fs"), (4.31, "fs"), (3.76, "svd")),
    ("dog 3", 10): ((7.55, "fs"), (7.94, "fs"), (8.12, "fs"), (7.57, "fs")),
    ("dog 3", 20): ((4.38, "fs"), (4.68, "fs"), (5.20, "fs"), (4.57, "fs")),
    ("olivettifaces", 10): ((11.55, "fs"), (11.61, "fs"), (11.79, "fs"), (11.62, "svd")),
    ("olivettifaces", 20): ((8.87, "fs"), (9.11, "fs"), (9.48, "fs"), (9.11, "svd")),
}
DOCUMENTS = {
    ("NG20", 20): (None, (9.50, "fs"), (10.48, "fsl"), None),
    ("classic", 4): ((93.77, "fsl"), (90.81, "fs"), (90.56, "svd"), None),
    ("la12", 6): ((91.61, "fsr"), (86.19, "svd"), (86.31, "svd"), None),
    ("ohscal", 10): ((88.95, "fsr"), (81.14, "fs"), (81.33, "svd"), None),
    ("sports", 7): ((86.32, "fs"), (77.13, "fs"), (77.29, "svd"), (83.99, "fs")),
    ("la1", 6): ((88.40, "fsl"), (84.50, "svd"), (84.78, "svd"), (88.02, "fsr")),
    ("la2", 6): ((87.82, "fsl"), (84.61, "svd"), (84.95, "svd"), (87.99, "fsr")),
    ("reviews", 5): ((81.49, "fs"), (80.25, "fsl"), (80.26, "svd"), (80.60, "fsl")),
    ("k1b", 6): ((84.32, "fsl"), (83.48, "fs"), (83.69, "svd"), (83.45, "svd")),
    ("hitech", 6): ((83.86, "fsr"), (83.52, "fsl"), (83.66, "fsl"), (83.46, "svd")),
    ("tr41", 10): ((31.05, "fs"), (29.93, "fs"), (31.28, "svd"), (28.58, "svd")),
    ("tr45", 10): ((14.02, "fs"), (13.27, "fsl"), (14.01, "svd"), (12.68, "svd")),
    ("tr11", 9): ((13.89, "fs"), (13.62, "fs"), (14.25, "svd"), (12.99, "svd")),
    ("tr23", 6): ((10.14, "fs"), (9.91, "fs"), (10.20, "svd"), (9.26, "svd")),
}
# Means over ten matrices, mostly from the FS start. Figures below 0.01 are upper bounds.
SYNTHETIC = {
    case: tuple((error, "fs") for error in errors)
    for case, errors in {
        ("generic", 10): (44.79, 44.79, 44.93, 44.72),
        ("generic", 15): (42.18, 42.19, 42.71, 42.04),
        ("generic", 20): (39.44, 39.84, 40.86, 39.28),
        ("rank 2r", 10): (1.21, 1.21, 1.21, 1.21),
        ("rank 2r", 15): (0.73, 0.74, 0.74, 0.74),
        ("rank 2r", 20): (0.51, 0.51, 0.52, 0.51),
        ("exact", 10): (1e-5, 0.08, 1e-8, 1e-7),
        ("exact", 15): (1e-6, 1e-8, 0.41, 1e-2),
        ("exact", 20): (1e-8, 0.28, 0.44, 0.10),
    }.items()
}
# (rank, method): with neither, extrapolation, rescaling and both, on generic matrices.
ABLATION = {
    (10, "trust-region"): (44.78,),
    (10, "manbcd"): (45.71, 45.85, 45.15, 44.89),
    (10, "projbcd"): (46.02, 45.97, 45.42, 45.23),
    (10, "bcd"): (44.95, 44.76),
    (15, "trust-region"): (42.13,),
    (15, "manbcd"): (44.03, 43.90, 43.37, 42.58),
    (15, "projbcd"): (44.62, 44.20, 43.65, 43.33),
    (15, "bcd"): (42.47, 42.12),
    (20, "trust-region"): (39.44,),
    (20, "manbcd"): (43.51, 42.56, 41.82, 40.95),
    (20, "projbcd"): (44.19, 43.44, 42.05, 41.48),
    (20, "bcd"): (39.96, 39.44),
}


def synthetic(kind: str, rank: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    if kind == "generic":
        return rng.random((400, 400))
    W1, H1, W2, H2 = rng.random((4, 400, rank))
    return W1 @ H1.T + W2 @ H2.T if kind == "rank 2r" else (W1 @ H1.T) * (W2 @ H2.T)


def documents(folder: Path, name: str) -> tuple[sp.csr_array, np.ndarray] | None:
    """The counts and class labels of Zhong and Ghosh (2005), or None if the folder lacks them."""
    path = next(folder.rglob(f"{name}.mat"), None)
    if path is None:
        return None
    content = scipy.io.loadmat(path)
    return sp.csr_array(content["dtm"]).astype(float), content["classid"].ravel()


def image(folder: Path, name: str) -> np.ndarray | None:
    stem, _, band = name.partition(" ")
    # The paper's cameraman is MATLAB's own file, not the JPEG beside its code.
    pattern = {"dog": "rgb_dog.jpg", "cameraman": "cameraman.tif", "cat": "cat.jpg"}.get(stem, f"{stem}.mat")
    path = next(folder.rglob(pattern), None)
    if path is None:
        return None
    if path.suffix == ".mat":
        arrays = [value for value in scipy.io.loadmat(path).values() if isinstance(value, np.ndarray)]
        return max(arrays, key=np.size).astype(float)
    if not band:
        return np.asarray(Image.open(path).convert("L"), dtype=float)
    pixels = np.asarray(Image.open(path), dtype=float)[..., int(band) - 1]
    return np.vstack([pixels, pixels[-1:]])  # as in the paper, so that the FS starts exist at rank 20


def matrix(folder: Path, name: str) -> sp.csr_array | np.ndarray | None:
    if any(name == known for known, _ in IMAGES):
        return image(folder, name)
    return (documents(folder, name) or [None])[0]
