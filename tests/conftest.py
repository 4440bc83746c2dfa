import os
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture
def reference():
    """Finds a file of the authors' data and traces, which we may not redistribute."""
    folder = Path(os.environ.get("HADAMARD_REFERENCE", Path(__file__).parents[2] / "shared"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is not distributed with the project; HADAMARD_REFERENCE names its folder")
        return folder / name

    return find
