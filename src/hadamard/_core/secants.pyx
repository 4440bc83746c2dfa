"""The memory of L-BFGS, and its two-loop recursion (Nocedal, 1980).

The recursion runs on stored inner products, so that each loop is one threaded pass over the vectors.
"""

cimport numpy as cnp

from hadamard._core.job cimport Job
from hadamard._core.runner cimport Cost, summed
from hadamard._core.table cimport HD_MOST_TERMS, hd_combination

cnp.import_array()


cpdef tuple combine(list terms, list weights, list probes, int n_threads, bint kept=True):
    """The weighted sum of the terms, or None unless `kept`, and its inner product with each probe."""
    if not (0 < len(terms) == len(weights) <= HD_MOST_TERMS and len(probes) <= HD_MOST_TERMS):
        raise ValueError(f"expected a weight for each term, and at most {HD_MOST_TERMS} terms and probes")
    cdef cnp.ndarray first = terms[0]
    if first.ndim != 2:
        raise ValueError("expected matrices")
    cdef Job job = Job(first.dtype, first.shape[0], (1,), n_threads)
    cdef hd_combination* c = &job.c.combination
    cdef int k
    c.n_terms, c.n_probes, c.width = len(terms), len(probes), first.shape[1]
    for k in range(c.n_terms):
        c.terms[k], c.weights[k] = job.read(terms[k], job.c.X.rows, c.width), weights[k]
    for k in range(c.n_probes):
        c.probes[k] = job.read(probes[k], job.c.X.rows, c.width)
    result = job.new_result(c.width) if kept else None
    totals = job.do(job.table.combine, Cost(2.0 * c.width * (c.n_terms + c.n_probes), 0), 8 * c.n_probes)
    return result, summed(totals).tolist() if probes else []


cdef class Secants:
    """Pairs of a move s and the change y of the gradient along it, oldest first."""

    cdef list moves, changes
    cdef list products  # [j][i] = s_i . y_j for i <= j
    cdef list slopes  # s_i . gradient
    cdef object gradient
    cdef int most, n_threads

    def __cinit__(self, int most, int n_threads):
        self.most, self.n_threads = most, n_threads
        self.clear()

    def __len__(self):
        return len(self.moves)

    cpdef clear(self):
        self.moves, self.changes, self.products, self.slopes, self.gradient = [], [], [], [], None

    cdef turn_to(self, gradient):
        if gradient is not self.gradient and self.moves:
            self.slopes = combine([gradient], [1.0], self.moves, self.n_threads, False)[1]
        self.gradient = gradient

    def direction(self, gradient, first_guess):
        """Minus the inverse Hessian's estimate times the gradient, and its inner product with the gradient.

        first_guess applies the estimate that the pairs improve on.
        """
        cdef int i, j, count = len(self.moves)
        cdef double total
        cdef list weights = [0.0] * count, products = self.products, seen = []
        self.turn_to(gradient)
        for i in reversed(range(count)):
            total = self.slopes[i]
            for j in range(i + 1, count):
                total += weights[j] * products[j][i]
            weights[i] = -total / products[i][i]
        guess = first_guess(combine([gradient, *self.changes], [1.0, *weights], [], self.n_threads)[0])
        if count:
            seen = combine([guess], [1.0], self.changes, self.n_threads, False)[1]
        for j in range(count):
            total = seen[j]
            for i in range(j):
                total -= weights[i] * products[j][i]
            weights[j] += total / products[j][j]
        move, (slope,) = combine([guess, *self.moves], [-1.0, *weights], [gradient], self.n_threads)
        return move, slope

    def remember(self, move, double slope, before, after):
        """Takes a move, its inner product with the gradient before it, and the gradients before and after.

        Returns y and s . y. Unless that is positive, the pair would spoil the estimate, and is left out.
        """
        self.turn_to(before)
        change, seen = combine([after, before], [1.0, -1.0], [*self.moves, move], self.n_threads)
        cdef double curvature = seen[len(self.moves)]
        if not curvature > 0:
            return change, curvature
        self.slopes = [old + new for old, new in zip([*self.slopes, slope], seen)]
        self.gradient = after
        self.moves.append(move)
        self.changes.append(change)
        self.products.append(seen)
        while len(self.moves) > self.most:
            del self.moves[0], self.changes[0], self.slopes[0], self.products[0]
            for row in self.products:
                del row[0]
        return change, curvature
