/* The floating-point mode in which every thread runs a kernel, so that results do not depend on the thread. */
#ifdef __SSE2__
#include <xmmintrin.h>
#endif

typedef struct {
    unsigned sse;
    unsigned short x87;
} hd_float_mode;

/* Returns the mode that was in force. */
static hd_float_mode hd_enter_kernel_mode(void)
{
    hd_float_mode before = {0, 0};
#ifdef __SSE2__
    /* Rows that fade to zero pass through subnormal numbers, which are very slow on x86. */
    enum { FLUSH_SUBNORMALS = 0x8040 };
    before.sse = _mm_getcsr();
    _mm_setcsr(before.sse | FLUSH_SUBNORMALS);
#ifdef __MINGW32__
    /* MinGW's log and exp use the x87 unit, whose precision differs between Python's threads and OpenMP's. */
    const unsigned short full_precision = 0x37f;
    __asm__ volatile("fnstcw %0; fldcw %1" : "=m"(before.x87) : "m"(full_precision));
#endif
#endif
    return before;
}

static void hd_restore_mode(hd_float_mode mode)
{
#ifdef __SSE2__
    _mm_setcsr(mode.sse);
#ifdef __MINGW32__
    __asm__ volatile("fldcw %0" : : "m"(mode.x87));
#endif
#endif
    (void)mode;
}
