import json

import numpy as np
import pytest
import samples
from PIL import Image

from hadamard._cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("X.npy", samples.noise())
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (20, 30, 3), np.uint8)).save("photo.png")

    def command(line, status=0):
        found = main(line.split() if isinstance(line, str) else list(map(str, line)))
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status else json.loads(out) if "--json" in line else out

    return command
