"""hadamard demo."""

from argparse import Namespace

from hadamard import plot
from hadamard._cli import shared
from hadamard._cli.compare import measure, text_of
from hadamard._support.extras import require

SVD_RANK = 32


def demo(given: Namespace) -> None:
    shared.check_plot(given)
    photograph = require("skimage.data", "demo", "the demo's photograph").camera()
    fit, record = measure("", photograph, svd_rank=SVD_RANK, **shared.run_arguments(given))
    title = "scikit-image's 512 x 512 cameraman photograph (Lav Varshney, CC0)"
    shared.report(given, {"shape": fit.shape, "results": [record]}, f"{title}\n{text_of([record])}")
    if given.plot:
        shared.save_plot(plot.images(photograph, fit), given.plot)
