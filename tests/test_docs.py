"""The examples in the README and the docs run: each page's Python, and each `hadamard` command."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import samples
import scipy.io
import scipy.sparse as sp
import zarr
from PIL import Image

from hadamard._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


def commands(page):
    return [
        line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("hadamard ")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text(code := "\n".join(blocks(page, "python")), "utf-8")
    if "__main__" in code:  # it starts processes, which import it
        done = subprocess.run([sys.executable, "page.py"], capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
    else:
        runpy.run_path("page.py")
        plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_commands(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(samples.photograph()[::3, ::3].astype(np.uint8)).save("photo.png")
    np.savetxt("table.csv", samples.exact(30, 20, 2), delimiter=",")
    np.savetxt("weights.csv", 1 + samples.noise(30, 20) ** 2, delimiter=",")
    counts = sp.coo_array(samples.counts(40, 30))
    scipy.io.mmwrite("counts.mtx", counts)
    Path("vocabulary.txt").write_text("".join(f"word{k}\n" for k in range(30)))
    users = ["ann", "bob", *(f"user{k}" for k in range(38))]
    plays = (
        f"{users[i]},song{j},{n:g}\n" for i, j, n in zip(counts.row, counts.col, counts.data, strict=True)
    )
    Path("plays.csv").write_text("user,song,plays\n" + "".join(plays))
    zarr.save_array("big.zarr", samples.exact(40, 30, 1))
    for command in commands(page):
        assert main(shlex.split(command, comments=True)[1:]) == 0, command


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", PAGES[page])
    assert [target for target in targets if not (folder / target).exists()] == []
