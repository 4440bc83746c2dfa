import numpy as np
import pytest

from hadamard._core.secants import Secants, combine


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1, 1), (5, 13), (64, 16), (3001, 37)])
def test_combine(dtype, shape):
    a, b, c, d = np.random.default_rng(0).standard_normal((4, *shape)).astype(dtype)
    expected, tolerance = 2 * a.astype(float) - 0.3 * b + c, 20 * np.finfo(dtype).eps
    total, products = combine([a, b, c], [2, -0.3, 1], [d, a], 2)
    np.testing.assert_allclose(total, expected, atol=tolerance)
    np.testing.assert_allclose(products, [np.vdot(expected, p) for p in (d, a)], atol=tolerance * a.size)
    assert combine([a, b, c], [2, -0.3, 1], [d, a], 2, kept=False) == (None, products)


def test_combine_refuses_what_does_not_fit():
    a = np.ones((3, 2))
    with pytest.raises(ValueError, match="shape"):
        combine([a], [1], [a.T], 1)
    with pytest.raises(ValueError, match="at most"):
        combine([a] * 17, [1] * 17, [], 1)


@pytest.mark.parametrize("most", [1, 2, 5])
@pytest.mark.parametrize("gradient_jumps", [False, True])
def test_direction_equals_the_bfgs_update(most, gradient_jumps):
    rng = np.random.default_rng(0)
    secants, pairs, gradient = Secants(most, 1), [], rng.standard_normal((7, 1))
    for step, move in enumerate(rng.standard_normal((8, 7, 1))):
        change = move * rng.uniform(1, 8, move.shape) * (-1 if step == 3 else 1)
        after = gradient + change
        secants.remember(move, np.vdot(move, gradient), gradient, after)
        gradient = rng.standard_normal((7, 1)) if gradient_jumps else after
        if step != 3:  # whose curvature is negative
            pairs.append((move, change))

        inverse = 0.5 * np.eye(7)
        for s, y in pairs[-most:]:
            V = np.eye(7) - y @ s.T / np.vdot(s, y)
            inverse = V.T @ inverse @ V + s @ s.T / np.vdot(s, y)
        direction, slope = secants.direction(gradient, lambda x: 0.5 * x)
        np.testing.assert_allclose(direction, -inverse @ gradient)
        assert slope == pytest.approx(np.vdot(direction, gradient))
