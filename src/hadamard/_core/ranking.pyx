"""The driver of the top-N kernel. See c/ranking.h."""

import numpy as np

cimport numpy as cnp
from libc.stdint cimport int32_t

from hadamard._core.job cimport ANY_SPARSE, Job, side_job
from hadamard._core.matrix cimport Matrix
from hadamard._core.runner cimport Cost

cnp.import_array()


def top(side, blocks, Matrix excluded, int size, int n_threads):
    """For each row of `side`, the ids and the scores of its `size` highest columns, highest first.

    `blocks` yields ids, in rising order, and their rows of each factor of the other side. A column that the
    row of `excluded` stores, in sorted order, is passed over. Where none is left, the id is -1.
    """
    if size < 1 or excluded.view.rows != len(side):
        raise ValueError("expected a size of at least 1, and a row of exclusions for each row")
    cdef cnp.ndarray scores = np.full((len(side), size), -np.inf, side.dtype), ids
    cdef cnp.ndarray best = np.full((len(side), size), -1, np.int32)
    cdef Job job
    cdef int k
    for given, factors in blocks:
        job, ids = side_job(side, n_threads), np.require(given, np.int32, "CA")
        job.set_matrix(excluded, ANY_SPARSE)
        job.c.result, job.c.ranking.best_ids = cnp.PyArray_DATA(scores), <int32_t*> cnp.PyArray_DATA(best)
        job.c.ranking.size, job.c.ranking.count = size, len(ids)
        job.c.ranking.ids = <int32_t*> cnp.PyArray_DATA(ids)
        for k in range(job.c.split.count):
            job.c.ranking.factors[k] = job.read(factors[k], len(ids), job.c.split.ranks[k])
        job.do(job.table.top, Cost(<double> len(ids) * job.width, 0))
    order = np.lexsort((best, -scores))
    return np.take_along_axis(best, order, 1), np.take_along_axis(scores, order, 1)
