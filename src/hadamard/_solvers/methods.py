"""The table of methods: what each accepts, and its defaults."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hadamard._solvers import als, lbfgs
from hadamard._solvers.auto import search
from hadamard._solvers.momentum import Settings, papers_settings
from hadamard._solvers.problem import Steps
from hadamard._solvers.published import bcd, scaled_gd, trust_region, two_block
from hadamard._support.arguments import check_choice, check_integer, check_number


@dataclass(frozen=True)
class Method:
    name: str
    solve: Callable[..., Steps]
    options: Mapping[str, Any] = field(default_factory=dict)
    max_iter: float = 1000  # where the user sets no limit of either kind
    published: bool = True  # these take two factors and no ridge
    is_general: bool = False  # takes any objective
    dense_copies: int = 0  # m x n arrays that it holds; 0 if it leaves sparse X sparse


_TWO_BLOCK = {"momentum": papers_settings(0.25), "rescale": True, "step": 0.95, "inner_iterations": 2}
_ALS = {"momentum": als.MOMENTUM, "inner_iterations": 1}
METHODS = {
    method.name: method
    for method in [
        Method("auto", search.auto, max_iter=np.inf, published=False, is_general=True),
        Method("als", als.als, _ALS, max_iter=2000, published=False, is_general=True),
        Method("lbfgs", lbfgs.lbfgs, max_iter=5000, published=False, dense_copies=2),
        Method("manbcd", two_block.manbcd, _TWO_BLOCK),
        Method("projbcd", two_block.projbcd, _TWO_BLOCK),
        Method("bcd", bcd.bcd, {"momentum": papers_settings(0.75)}),
        Method(
            "trust-region",
            trust_region.trust_region,
            {"inner_iterations": 100},
            max_iter=200,
            dense_copies=16,
        ),
        Method("scaled-gd", scaled_gd.scaled_gd, {"rescale": True, "step": 1.0}, dense_copies=4),
    ]
}


def find_method(name: Any) -> Method:
    if isinstance(name, str) and name.lower() == "manopt":
        name = "trust-region"
    return METHODS[check_choice("method", name, METHODS)]


def _check_momentum(value: Any) -> Settings | None:
    if value is None:
        return None
    wanted = "momentum must be None or five numbers: beta, its ceiling, their growths and beta's divisor"
    if np.shape(value) != (5,):
        raise ValueError(f"{wanted}; got {value!r}")
    beta, ceiling, growth, ceiling_growth, divisor = (check_number("each part of momentum", x) for x in value)
    if beta > ceiling or min(growth, ceiling_growth, divisor) < 1:
        raise ValueError(
            f"{wanted}, with beta at most its ceiling and the last three at least 1; got {value!r}"
        )
    return beta, ceiling, growth, ceiling_growth, divisor


def _check_rescale(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"rescale must be True or False, not {value!r}")
    return bool(value)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "momentum": _check_momentum,
    "rescale": _check_rescale,
    "step": lambda value: check_number("step", value, positive=True),
    "inner_iterations": lambda value: check_integer("inner_iterations", value, least=1),
}


def check_options(method: Method, options: Any) -> dict[str, Any]:
    options = {} if options is None else options
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict or None, not {options!r}")
    for key in options:
        if key not in method.options:
            known = ", ".join(method.options) or "none; name a method to set its options"
            raise ValueError(f"method {method.name!r} has no option {key!r}. Its options: {known}")
    return {**method.options, **{key: _CHECKS[key](value) for key, value in options.items()}}
