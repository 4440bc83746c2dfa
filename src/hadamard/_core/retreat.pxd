from posix.types cimport clockid_t


cdef double seconds(clockid_t clock) noexcept nogil
cdef void retreat_if_delayed(double began, double busy) noexcept
cdef bint in_retreat(double now) noexcept
