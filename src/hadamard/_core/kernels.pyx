"""Python drivers of the kernels: each checks its arrays, fills in a job and runs it.

`side` and `other` are the joined factors [U1, U2] of X's rows and of its columns, r1 is the width of
U1, and `gram` is gram(other). See c/kernels.h.
"""

import numpy as np

cimport numpy as cnp
from cython cimport floating
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from hadamard._core.dispatch cimport active_table
from hadamard._core.lapack cimport rank_one
from hadamard._core.matrix cimport Matrix
from hadamard._core.runner cimport Cost, aligned_bytes, run
from hadamard._core.table cimport (
    HD_ALIGNMENT,
    HD_OBSERVED,
    HD_PANELS,
    HD_PRODUCTS,
    HD_SLACK_BYTES,
    HD_SPARSE,
    hd_job,
    hd_kernel,
    hd_table,
)

cnp.import_array()

cdef unsigned SPARSE = 1 << HD_SPARSE, OBSERVED = 1 << HD_OBSERVED
cdef unsigned PANELS = 1 << HD_PANELS, PRODUCTS = 1 << HD_PRODUCTS


cdef inline int64_t packed_size(int64_t r) noexcept:
    return r * (r + 1) // 2


cdef class Job:
    """An hd_job, and the arrays that it points into."""

    cdef hd_job c
    cdef const hd_table* table
    cdef object dtype
    cdef list arrays
    cdef int type_number, width

    def __cinit__(self, dtype, int64_t rows, int r1, int width):
        self.type_number = dtype.num
        if self.type_number != cnp.NPY_FLOAT32 and self.type_number != cnp.NPY_FLOAT64:
            raise TypeError(f"the kernels take float32 or float64, not {dtype}")
        if not 0 < r1 <= width:
            raise ValueError(f"cannot split {width} columns at {r1}")
        self.table = active_table(dtype.itemsize == 4)
        self.dtype, self.arrays, self.width = dtype, [], width
        self.c.X.rows, self.c.r1, self.c.r2, self.c.rank_one = rows, r1, width - r1, rank_one

    cdef void* read(self, array, int64_t rows, int64_t cols) except? NULL:
        cdef cnp.ndarray kept = cnp.PyArray_FROM_OTF(
            array, self.type_number, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST
        )
        if kept.ndim != 2 or kept.shape[0] != rows or kept.shape[1] != cols:
            raise ValueError(f"expected an array of shape {(rows, cols)}, got {array.shape}")
        self.arrays.append(kept)
        return cnp.PyArray_DATA(kept)

    cdef cnp.ndarray new_rows(self, int64_t cols):
        cdef cnp.npy_intp[2] shape = [self.c.X.rows, cols]
        return cnp.PyArray_EMPTY(2, shape, self.type_number, 0)

    cdef cnp.ndarray new_result(self, int64_t cols):
        cdef cnp.ndarray result = self.new_rows(cols)
        self.c.result = cnp.PyArray_DATA(result)
        return result

    cdef set_matrix(self, Matrix X, unsigned layouts):
        if not layouts & (1 << X.view.layout):
            raise ValueError("this kernel does not take a matrix of this layout")
        if X.view.layout == HD_PANELS and X.tile_rows != self.table.tile_rows:
            raise ValueError("the matrix was packed for another instruction set")
        if X.view.layout == HD_PRODUCTS and X.view.cols != <int64_t> self.c.r1 * self.c.r2:
            raise ValueError(f"expected {self.c.r1} x {self.c.r2} products a row, got {X.view.cols}")
        self.c.X = X.view

    cdef set_side(self, side):
        if self.c.r2 == 0:
            raise ValueError("both factors need at least one column")
        self.c.side = self.read(side, self.c.X.rows, self.width)

    cdef set_other(self, other):
        if self.c.X.layout == HD_PRODUCTS:
            return
        self.c.other = self.read(other, self.c.X.cols, self.width)
        if self.c.X.layout == HD_PANELS:
            return
        # Gathers want aligned rows, and room to read past the last one.
        cdef size_t size = self.c.X.cols * self.width * self.dtype.itemsize
        cdef cnp.ndarray copy = aligned_bytes(size + HD_SLACK_BYTES, False)
        cdef char* data = <char*> cnp.PyArray_DATA(copy)
        memcpy(data, self.c.other, size)
        memset(data + size, 0, HD_SLACK_BYTES)
        self.arrays[len(self.arrays) - 1] = copy
        self.c.other = data

    cdef set_gram(self, gram):
        if self.c.X.layout != HD_OBSERVED:
            self.c.gram = self.read(gram, packed_size(self.c.r1), packed_size(self.c.r2))
            self.c.gram_t = self.read(gram.T, packed_size(self.c.r2), packed_size(self.c.r1))

    cdef Cost solve_cost(self, int64_t solves):
        cdef double products = <double> self.c.r1 * self.c.r2
        cdef double per_row = solves * (packed_size(self.c.r1) * packed_size(self.c.r2) + 8 * products + 100)
        if self.c.X.layout == HD_OBSERVED:
            return Cost(solves * 8 * products, solves * (<double> self.width * self.width / 2 + 60))
        if self.c.X.layout == HD_PANELS:
            return Cost(per_row, min(products, solves * self.width))
        return Cost(per_row, 2 * products + 30 if self.c.X.layout == HD_SPARSE else 1)

    cdef cnp.ndarray do(self, hd_kernel kernel, Cost cost, int n_threads, size_t totals_bytes=0):
        return run(kernel, &self.c, self.table.tile_rows, cost, totals_bytes, n_threads)


cdef Job row_job(Matrix X, unsigned layouts, side, other, int r1):
    cdef Job job = Job(X.dtype, X.view.rows, r1, side.shape[1])
    job.set_matrix(X, layouts)
    job.set_side(side)
    job.set_other(other)
    return job


cdef Job side_job(side, int r1):
    cdef Job job = Job(side.dtype, side.shape[0], r1, side.shape[1])
    job.set_side(side)
    return job


cdef cnp.ndarray summed(cnp.ndarray totals):
    return np.add.reduce(totals.view(np.float64))


def gram(side, int r1, int n_threads):
    """The packed Gram matrix, in float64."""
    cdef Job job = side_job(side, r1)
    cdef int64_t p1 = packed_size(r1), p2 = packed_size(job.c.r2)
    cdef Cost cost = Cost(p1 * p2 + 8 * (p1 + p2), 0)
    return summed(job.do(job.table.gram, cost, n_threads, 8 * p1 * p2)).reshape(p1, p2)


def balance(side, int r1, int n_threads):
    """`side` with the same products, and |u| = |v| in each row."""
    cdef Job job = side_job(side, r1)
    result = job.new_result(job.width)
    job.do(job.table.balance, Cost(20 * job.width, 0), n_threads)
    return result


def alternate(
    Matrix X, side, other, gram, int r1, int n_threads, *,
    double ridge=0, int repeats=1, previous=None, double beta=0,
):
    """An ALS half-sweep from `side`.

    Returns the solved rows, solved + beta (solved - previous), the solved rows' loss - |X|^2 +
    ridge |W|^2, and |W|^2.
    """
    cdef Job job = row_job(X, SPARSE | OBSERVED | PANELS | PRODUCTS, side, other, r1)
    job.set_gram(gram)
    job.c.ridge, job.c.repeats, job.c.step = ridge, repeats, beta
    cdef cnp.ndarray solved = job.new_result(job.width), ahead = solved
    if beta != 0:
        job.c.previous = job.read(previous, X.view.rows, job.width)
        ahead = job.new_rows(job.width)
        job.c.ahead = cnp.PyArray_DATA(ahead)
    value, energy = summed(job.do(job.table.alternate, job.solve_cost(2 * repeats), n_threads, 16)).tolist()
    return solved, ahead, value, energy


def alternate_by_row(Matrix X, side, other, gram, int r1, int n_threads, *, double ridge=0, int repeats=1):
    """The solved rows of `alternate`, and each one's share of its third result."""
    cdef Job job = row_job(X, SPARSE | OBSERVED | PANELS | PRODUCTS, side, other, r1)
    job.set_gram(gram)
    job.c.ridge, job.c.repeats = ridge, repeats
    cdef cnp.ndarray solved = job.new_result(job.width), values = job.new_rows(1)
    job.c.row_values = cnp.PyArray_DATA(values)
    job.do(job.table.alternate, job.solve_cost(2 * repeats), n_threads, 16)
    return solved, values[:, 0]


def solve_factor(Matrix X, side, other, gram, int r1, int n_threads, *, bint second):
    """`side` with one factor replaced by its exact minimiser."""
    cdef Job job = row_job(X, SPARSE | OBSERVED | PANELS | PRODUCTS, side, other, r1)
    job.set_gram(gram)
    result = job.new_result(job.width)
    job.do(job.table.solve_second if second else job.table.solve_first, job.solve_cost(1), n_threads)
    return result


def flow(Matrix X, side, other, gram, int r1, int n_threads, *, double step, int repeats, units=None):
    """manBCD steps. With units, those of side * units against other / units, converted back."""
    cdef Job job = row_job(X, SPARSE | PANELS | PRODUCTS, side, other, r1)
    if units is not None:
        job.c.units = job.read(units[None], 1, job.width)
    job.set_gram(gram)
    job.c.step, job.c.repeats = step, repeats
    result = job.new_result(job.width)
    job.do(job.table.flow, job.solve_cost(2 * repeats), n_threads)
    return result


def projected_descent(Matrix X, side, other, full_gram, int r1, int n_threads, *, double step, int repeats):
    """projBCD steps. full_gram is H'H itself."""
    cdef Job job = row_job(X, SPARSE | PANELS | PRODUCTS, side, other, r1)
    cdef int64_t size = <int64_t> r1 * job.c.r2
    job.c.gram = job.read(full_gram, size, size)
    job.c.step, job.c.repeats = step, repeats
    result = job.new_result(job.width)
    job.do(job.table.projected_descent, job.solve_cost(6 * repeats), n_threads)
    return result


def project(Matrix rows, int r1, int r2, int n_threads, guess=None):
    """The side whose face-splitting product is nearest to `rows`."""
    cdef Job job = Job(rows.dtype, rows.view.rows, r1, r1 + r2)
    job.set_matrix(rows, PRODUCTS)
    if guess is not None:
        job.set_side(guess)
    result = job.new_result(job.width)
    job.do(job.table.project, Cost(2e4, 30 * job.width), n_threads)
    return result


def multiply(Matrix X, tall, int n_threads):
    """X @ tall."""
    cdef Job job = Job(X.dtype, X.view.rows, tall.shape[1], tall.shape[1])
    job.set_matrix(X, SPARSE | OBSERVED | PANELS)
    job.set_other(tall)
    result = job.new_result(job.width)
    cdef double per_entry = job.width if X.view.layout == HD_PANELS else 3 * job.width + 30
    job.do(job.table.multiply, Cost(10 * job.width + 200, per_entry), n_threads)
    return result


def multiply_face_split(Matrix X, other, int r1, int n_threads):
    """X @ (H1 • H2)."""
    cdef Job job = Job(X.dtype, X.view.rows, r1, other.shape[1])
    cdef int64_t size = <int64_t> r1 * job.c.r2
    if size == 0:
        raise ValueError("both factors need at least one column")
    job.set_matrix(X, SPARSE | OBSERVED | PANELS)
    job.set_other(other)
    result = job.new_result(size)
    job.do(job.table.multiply_face_split, Cost(10 * size, 2 * size), n_threads)
    return result


def overlap(Matrix X, side, other, int r1, int n_threads):
    """<X, model>."""
    cdef Job job = row_job(X, SPARSE, side, other, r1)
    cdef double products = <double> r1 * job.c.r2
    return summed(job.do(job.table.overlap, Cost(10 * products, 2 * products + 30), n_threads, 8)).item()


def residual(Matrix X, side, other, int r1, int n_threads):
    """The sum of (x - model)^2 over the stored entries."""
    cdef Job job = row_job(X, SPARSE | OBSERVED | PANELS, side, other, r1)
    cdef double per_entry = job.width if X.view.layout == HD_PANELS else 3 * job.width + 60
    return summed(job.do(job.table.residual, Cost(200, per_entry), n_threads, 8)).item()


cdef void add_unpadded(
    floating* to, const floating* padded, int64_t rows, int r1, int r2, int second, int step
) noexcept nogil:
    cdef int a
    for _ in range(rows):
        for a in range(r1):
            to[a] += padded[a]
        for a in range(r2):
            to[r1 + a] += padded[second + a]
        to += r1 + r2
        padded += step


def gradient(Matrix X, side, other, int r1, int n_threads):
    """The loss on dense X, and the gradient of half of it: side's rows, then other's."""
    cdef Job job = row_job(X, PANELS, side, other, r1)
    cdef int length = job.table.vector_length, r2 = job.c.r2, itemsize = job.dtype.itemsize
    cdef int second = (r1 + length - 1) // length * length
    cdef int step = second + (r2 + length - 1) // length * length
    cdef cnp.ndarray result = np.zeros((X.view.rows + X.view.cols, job.width), job.dtype)
    job.c.result = cnp.PyArray_DATA(result)
    cdef cnp.ndarray totals = job.do(
        job.table.gradient, Cost(1, 3 * job.width), n_threads, HD_ALIGNMENT + X.view.cols * step * itemsize
    )
    cdef void* to = cnp.PyArray_GETPTR2(result, X.view.rows, 0)
    cdef char* share
    cdef double loss = 0
    cdef Py_ssize_t slot
    for slot in range(totals.shape[0]):
        share = <char*> cnp.PyArray_GETPTR2(totals, slot, 0)
        loss += (<double*> share)[0]
        if itemsize == 4:
            add_unpadded(<float*> to, <float*> (share + HD_ALIGNMENT), X.view.cols, r1, r2, second, step)
        else:
            add_unpadded(<double*> to, <double*> (share + HD_ALIGNMENT), X.view.cols, r1, r2, second, step)
    return loss, result


cdef int64_t block_count(Job job):
    cdef int64_t height = job.table.tile_rows
    return (job.c.X.rows + height - 1) // height * height * (packed_size(job.c.r1) + packed_size(job.c.r2))


def factor_blocks(side, gram, int r1, int n_threads, *, double damping, double ridge=0):
    """Each row's two normal matrices, their diagonals times 1 + damping, factorised for solve_blocks."""
    cdef Job job = side_job(side, r1)
    job.set_gram(gram)
    job.c.step, job.c.ridge = damping, ridge
    cdef cnp.ndarray blocks = aligned_bytes(block_count(job) * job.dtype.itemsize, False)
    job.c.result = cnp.PyArray_DATA(blocks)
    job.do(job.table.factor_blocks, job.solve_cost(2), n_threads)
    return blocks.view(job.dtype).reshape(1, -1)


def solve_blocks(blocks, side, int r1, int n_threads, *, double scale, cnp.ndarray out not None):
    """out = scale * blocks^-1 side."""
    cdef Job job = side_job(side, r1)
    job.c.blocks, job.c.step = job.read(blocks, 1, block_count(job)), scale
    job.c.result = job.read(out, job.c.X.rows, job.width)
    if job.c.result != cnp.PyArray_DATA(out) or not cnp.PyArray_ISWRITEABLE(out):
        raise ValueError("out must be writable, contiguous and of the type of side")
    job.do(job.table.solve_blocks, Cost(3.0 * job.width * job.width, 0), n_threads)
