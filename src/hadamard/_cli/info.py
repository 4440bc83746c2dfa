"""hadamard info."""

from argparse import Namespace

from hadamard import plot
from hadamard._cli import shared
from hadamard._model.storage import load_bands


def info(given: Namespace) -> None:
    shared.check_plot(given)
    bands, description = load_bands(given.input)
    record, text = shared.describe(given.input, bands, description)
    if description.get("kind") == "image":
        text += f"\nfrom an image with {description.get('depth')} bits a band"
    kept = [
        name for key, name in [("header", "a header"), ("row_labels", "row labels")] if description.get(key)
    ]
    if kept:
        text += f"\nfrom a table with {' and '.join(kept)}"
    shared.report(given, record | {"source": description}, text)
    if given.plot:
        shared.save_plot(plot.convergence({band or "fit": fit for band, fit in bands.items()}), given.plot)
