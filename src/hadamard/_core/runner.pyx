"""Runs a kernel over the rows of a matrix: threads, scratch, Ctrl-C and repeatable sums."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.stdint cimport int64_t, uintptr_t
from posix.time cimport (
    CLOCK_MONOTONIC,
    CLOCK_PROCESS_CPUTIME_ID,
    CLOCK_THREAD_CPUTIME_ID,
    clock_gettime,
    timespec,
)
from posix.types cimport clockid_t

from hadamard._core.table cimport HD_ALIGNMENT, hd_matrix

cnp.import_array()


cdef extern from * nogil:
    """
    /* Rows that fade to zero pass through subnormal numbers, which are very slow on x86. */
    #ifdef __SSE2__
    #include <xmmintrin.h>
    static unsigned hd_flush_subnormals(void) {
        unsigned mode = _mm_getcsr();
        _mm_setcsr(mode | 0x8040);
        return mode;
    }
    static void hd_restore_mode(unsigned mode) { _mm_setcsr(mode); }
    #else
    static unsigned hd_flush_subnormals(void) { return 0; }
    static void hd_restore_mode(unsigned mode) { (void)mode; }
    #endif
    """
    unsigned hd_flush_subnormals()
    void hd_restore_mode(unsigned mode)


cdef double WORTH_A_THREAD = 1.5e5, WORTH_A_CHUNK = 2e6
cdef double BETWEEN_SIGNAL_CHECKS = 1e9
cdef int CHUNKS_A_THREAD = 16

# A thread without a core holds up the others for a whole time slice, at every barrier. That happens on a
# busy machine, and for 0.1 s after any threaded BLAS call, whose idle threads spin. We then retreat to one.
cdef double NOTICEABLE_DELAY = 1e-3, LONGEST_RETREAT = 0.25, BETWEEN_REVIEWS = 0.008


cdef struct Retreat:
    double began, reviewed, next_review
    double process_time  # when it was reviewed


cdef Retreat retreat = Retreat(-1e300, 0, 0, 0)


cdef inline double seconds(clockid_t clock) noexcept nogil:
    cdef timespec now
    clock_gettime(clock, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


cdef void retreat_if_delayed(double began, double busy) noexcept:
    """If the team took noticeably longer than one thread would have."""
    global retreat
    cdef double now = seconds(CLOCK_MONOTONIC), delay = now - began - busy
    if delay > NOTICEABLE_DELAY:
        retreat = Retreat(now, now, now + 4 * delay, seconds(CLOCK_PROCESS_CPUTIME_ID))


cdef bint in_retreat(double now) noexcept:
    """It lasts for as long as another thread of this process is seen to use a core."""
    global retreat
    if now > retreat.began + LONGEST_RETREAT:
        return False
    if now < retreat.next_review:
        return True
    cdef double used = seconds(CLOCK_PROCESS_CPUTIME_ID)
    cdef bint crowded = used - retreat.process_time > 1.3 * (now - retreat.reviewed)
    retreat = Retreat(retreat.began if crowded else -1e300, now, now + BETWEEN_REVIEWS, used)
    return crowded


cdef inline size_t round_up(size_t count) noexcept nogil:
    return (count + HD_ALIGNMENT - 1) // HD_ALIGNMENT * HD_ALIGNMENT


cdef cnp.ndarray aligned_bytes(size_t count, bint zeroed):
    cdef cnp.npy_intp size = count + HD_ALIGNMENT
    cdef cnp.ndarray raw = (
        cnp.PyArray_ZEROS(1, &size, cnp.NPY_UINT8, 0) if zeroed
        else cnp.PyArray_EMPTY(1, &size, cnp.NPY_UINT8, 0)
    )
    cdef size_t address = <uintptr_t> cnp.PyArray_DATA(raw)
    cdef size_t skip = round_up(address) - address
    return raw[skip:skip + count]


cdef double work_before(const hd_matrix* X, Cost cost, int64_t row) noexcept nogil:
    cdef double entries = X.indptr[row] if X.indptr != NULL else <double> row * X.cols
    return cost.per_row * row + cost.per_entry * entries


cdef int64_t cut(const hd_matrix* X, Cost cost, int tile_rows, int64_t chunk, int64_t chunks) noexcept nogil:
    """The tile boundary nearest to chunk / chunks of the work."""
    if chunk == chunks:
        return X.rows
    cdef double goal = work_before(X, cost, X.rows) * chunk / chunks
    cdef int64_t low = 0, high = X.rows // tile_rows, middle
    while low < high:
        middle = (low + high) // 2
        if work_before(X, cost, middle * tile_rows + tile_rows // 2) < goal:
            low = middle + 1
        else:
            high = middle
    return low * tile_rows


cdef double run_chunk(
    hd_kernel kernel, const hd_job* job, int64_t begin, int64_t end, void* scratch, void* totals
) noexcept nogil:
    """Returns the processor time that it took."""
    if begin >= end:
        return 0
    cdef double began = seconds(CLOCK_THREAD_CPUTIME_ID)
    cdef unsigned mode = hd_flush_subnormals()
    kernel.run(job, begin, end, scratch, totals)
    hd_restore_mode(mode)
    return seconds(CLOCK_THREAD_CPUTIME_ID) - began


cdef cnp.ndarray run(
    hd_kernel kernel, const hd_job* job, int tile_rows, Cost cost, size_t totals_bytes, int n_threads
):
    """Returns one row of bytes of totals for each slot.

    A chunk adds to the slot of its position, whichever thread takes it, so no result depends on timing.
    """
    cdef double work = work_before(&job.X, cost, job.X.rows)
    cdef int threads = <int> max(1, min(n_threads, work / WORTH_A_THREAD, job.X.rows // tile_rows))
    # Small chunks even out the load, but large totals are too dear to keep many times.
    cdef int slots = threads
    if threads > 1 and totals_bytes <= 16:
        slots *= <int> min(CHUNKS_A_THREAD, 1 + work / (threads * WORTH_A_CHUNK))
    cdef int64_t rounds = 1 + <int64_t> (work / (threads * BETWEEN_SIGNAL_CHECKS))
    cdef size_t scratch_step = round_up(kernel.scratch_bytes(job)), totals_step = round_up(totals_bytes)
    cdef cnp.ndarray scratch = aligned_bytes(threads * scratch_step, False)
    cdef cnp.ndarray totals = aligned_bytes(slots * totals_step, True)
    cdef char* scratch_data = <char*> cnp.PyArray_DATA(scratch)
    cdef char* totals_data = <char*> cnp.PyArray_DATA(totals)
    cdef int64_t turn, chunk
    cdef int slot, team
    cdef double began, busy

    for turn in range(rounds):
        began, busy = seconds(CLOCK_MONOTONIC), 0
        team = 1 if in_retreat(began) else threads
        for slot in prange(slots, nogil=True, num_threads=team, schedule="dynamic"):
            chunk = turn * slots + slot
            busy += run_chunk(
                kernel,
                job,
                cut(&job.X, cost, tile_rows, chunk, rounds * slots),
                cut(&job.X, cost, tile_rows, chunk + 1, rounds * slots),
                scratch_data + threadid() * scratch_step,
                totals_data + slot * totals_step,
            )
        if team > 1:
            retreat_if_delayed(began, busy)
        PyErr_CheckSignals()
    return (<object> totals).reshape(slots, totals_step)[:, :totals_bytes]
