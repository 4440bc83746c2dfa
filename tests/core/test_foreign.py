"""The kernels of another processor against the same NumPy twins. `make arm` builds them and runs this."""

import os
import subprocess

import numpy as np
import pytest
import twins
from test_kernels import Case

COMMAND = os.environ.get("HADAMARD_FOREIGN_KERNELS", "")
pytestmark = pytest.mark.skipif(not COMMAND, reason="run by `make arm`")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("layout", ["dense", "strided", "sparse", "observed"])
@pytest.mark.parametrize(
    ("m", "ranks"), [(1, (5,)), (70, (2, 9)), (33, (13, 6)), (65, (4, 3, 2)), (9, (2, 3, 1, 2, 2))]
)
def test_kernels(dtype, layout, m, ranks):
    case = Case(m, 101, ranks, dtype, 0.7, 1, 0)
    X, W, H, is_dense = case.X, case.W, case.H, layout in ("dense", "strided")

    def run(kernel):
        given = b"".join(part.astype(dtype).tobytes() for part in (X, W.values, H.values))
        command = f"{COMMAND}{int(dtype == np.float32)} {kernel} {layout} {m} 101".split() + list(
            map(str, ranks)
        )
        found = np.frombuffer(
            subprocess.run(command, input=given, capture_output=True, check=True).stdout, dtype
        )
        return W.like(found[:-1].reshape(m, -1)), found[-1]

    case.check(run("multiply")[0], X @ H.values)
    case.check(run("residual")[1], np.sum((X - twins.model(W, H)) ** 2 * (is_dense or case.stored)))
    solved = run("alternate")[0]
    case.check_rows(
        solved, twins.alternate(X, W, H, 20, 1, case.stored if layout == "observed" else None), slack=100
    )
    case.check_balanced(solved)
    if is_dense:
        case.check(run("gradient")[0], twins.gradient(X, W, H)[:m])
    if len(ranks) == 2 and layout != "observed":
        case.check(run("flow")[0], twins.flow(X, W, H, 1e-4), slack=100)
