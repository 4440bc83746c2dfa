"""The memory of L-BFGS, and its two-loop recursion (Nocedal, 1980)."""

cimport numpy as cnp

from hadamard._core.lapack cimport add_multiple, dot

cnp.import_array()


cdef check(cnp.ndarray x, cnp.ndarray like):
    if not (
        cnp.PyArray_ISCARRAY(x)
        and cnp.PyArray_TYPE(x) == cnp.PyArray_TYPE(like)
        and cnp.PyArray_TYPE(x) in (cnp.NPY_FLOAT32, cnp.NPY_FLOAT64)
        and cnp.PyArray_SIZE(x) == cnp.PyArray_SIZE(like)
    ):
        raise ValueError("expected contiguous float arrays of one size and type")


cpdef double inner(cnp.ndarray x, cnp.ndarray y):
    check(x, y)
    check(y, x)
    if cnp.PyArray_TYPE(x) == cnp.NPY_FLOAT32:
        return dot(cnp.PyArray_SIZE(x), <float*> cnp.PyArray_DATA(x), <float*> cnp.PyArray_DATA(y))
    return dot(cnp.PyArray_SIZE(x), <double*> cnp.PyArray_DATA(x), <double*> cnp.PyArray_DATA(y))


cdef add(double factor, cnp.ndarray x, cnp.ndarray y):
    cdef Py_ssize_t size = cnp.PyArray_SIZE(x)
    check(x, y)
    check(y, x)
    if cnp.PyArray_TYPE(x) == cnp.NPY_FLOAT32:
        add_multiple(size, factor, <float*> cnp.PyArray_DATA(x), <float*> cnp.PyArray_DATA(y))
    else:
        add_multiple(size, factor, <double*> cnp.PyArray_DATA(x), <double*> cnp.PyArray_DATA(y))


def two_loop(gradient, pairs, first_guess):
    """Minus the inverse Hessian's estimate, times the gradient.

    pairs are (move, change of gradient, their inner product), oldest first. first_guess applies the
    estimate that they improve on.
    """
    cdef double curvature, weight
    direction, weights = -gradient, []
    for move, change, curvature in reversed(pairs):
        weight = inner(move, direction) / curvature
        add(-weight, change, direction)
        weights.append(weight)
    direction = first_guess(direction)
    for move, change, curvature in pairs:
        weight = weights.pop()
        add(weight - inner(change, direction) / curvature, move, direction)
    return direction
