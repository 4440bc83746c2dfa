"""How much each effort may spend, in units of the work of an SVD of the same size."""

from typing import NamedTuple


class Effort(NamedTuple):
    svds: float
    # Bounds in nominal seconds. A small problem may always spend `least`; beyond `plenty`, a large one gets
    # less.
    least: float
    plenty: float
    # Steps of a descent, however dear they are. Large ranks and many factors need them.
    fewest_sweeps: int
    most_sweeps: int
    fewest_gradients: int
    # Past its allowance, a fit goes on while its error falls by this share of itself a step.
    still_falling: float
    # Descents whose losses end this close, relatively, found equally good minima.
    same_minimum: float = 6e-4
    # Whether it takes more than one descent: up to `plenty`, on a matrix with the rank of an exact product.
    persists: bool = True
    # For an objective with dials: multiples of its own allowance, and of its sweeps.
    breadth: float = 1.0
    depth: float = 1.0


EFFORTS = {
    "quick": Effort(
        svds=1.9,
        least=0.01,
        plenty=1.0,
        fewest_sweeps=15,
        most_sweeps=40,
        fewest_gradients=80,
        still_falling=1.4e-3,
        persists=False,
        breadth=0.25,
        depth=0.7,
    ),
    "default": Effort(
        svds=14,
        least=0.14,
        plenty=2.5,
        fewest_sweeps=60,
        most_sweeps=320,
        fewest_gradients=350,
        still_falling=1e-4,
    ),
    "thorough": Effort(
        svds=100,
        least=10,
        plenty=20,
        fewest_sweeps=200,
        most_sweeps=400,
        fewest_gradients=1000,
        still_falling=1e-5,
        same_minimum=3e-5,
        breadth=12,
        depth=2.5,
    ),
}
