"""The only module that starts threads."""

from cython.parallel cimport prange, threadid
from posix.time cimport CLOCK_MONOTONIC, CLOCK_THREAD_CPUTIME_ID

from hadamard._core.retreat cimport in_retreat, retreat_if_delayed, seconds


cdef extern from "relay.h" nogil:
    void hd_relay_init()
    bint hd_relay(void (*errand)(void*) noexcept nogil, void* argument)


hd_relay_init()


cdef struct Work:
    Piece piece
    void* context
    int count, n_threads
    double busy  # processor time, over all threads


cdef double timed_piece(const Work* work, int index, int thread) noexcept nogil:
    cdef double began = seconds(CLOCK_THREAD_CPUTIME_ID)
    work.piece(work.context, index, thread)
    return seconds(CLOCK_THREAD_CPUTIME_ID) - began


cdef void lead_team(void* argument) noexcept nogil:
    cdef Work* work = <Work*> argument
    cdef int index
    cdef double busy = 0
    for index in prange(work.count, num_threads=work.n_threads, schedule="dynamic"):
        busy += timed_piece(work, index, threadid())
    work.busy = busy


cdef void share_out(Piece piece, void* context, int count, int n_threads) noexcept:
    """Calls piece for each index below count, without the GIL. No result may depend on the thread."""
    cdef Work work = Work(piece, context, count, n_threads, 0)
    cdef double began = seconds(CLOCK_MONOTONIC) if n_threads > 1 else 0
    cdef int index
    cdef bint done
    if n_threads > 1 and not in_retreat(began):
        with nogil:
            done = hd_relay(lead_team, &work)
        if done:
            retreat_if_delayed(began, work.busy)
            return
    with nogil:
        for index in range(count):
            piece(context, index, 0)
