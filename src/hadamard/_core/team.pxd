ctypedef void (*Piece)(void* context, int index, int thread) noexcept nogil

cdef void share_out(Piece piece, void* context, int count, int n_threads) noexcept
