/* Which kernel tables this build has, and which of them this CPU can run. */
#include "kernels.h"

extern const hd_table hd_portable_f64, hd_portable_f32;
extern const hd_table hd_avx2_f64, hd_avx2_f32;
extern const hd_table hd_avx512_f64, hd_avx512_f32;
extern const hd_table hd_wide_f64, hd_wide_f32;

static int always(void) { return 1; }

#ifdef HD_HAVE_AVX2
static int has_avx2(void) { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
#endif

#ifdef HD_HAVE_AVX512
static int has_avx512(void) { return has_avx2() && __builtin_cpu_supports("avx512f"); }
#endif

static const struct {
    const char *name;
    int (*supported)(void);
    const hd_table *tables[2];
} sets[] = {
#ifdef HD_HAVE_WIDE
    {"wide", has_avx2, {&hd_wide_f64, &hd_wide_f32}},
#endif
    {"portable", always, {&hd_portable_f64, &hd_portable_f32}},
#ifdef HD_HAVE_AVX2
    {"avx2", has_avx2, {&hd_avx2_f64, &hd_avx2_f32}},
#endif
#ifdef HD_HAVE_AVX512
    {"avx512", has_avx512, {&hd_avx512_f64, &hd_avx512_f32}},
#endif
};

int hd_set_count(void) { return sizeof sets / sizeof sets[0]; }
const char *hd_set_name(int index) { return sets[index].name; }
int hd_set_supported(int index) { return sets[index].supported(); }
const hd_table *hd_set_table(int index, int single_precision)
{
    return sets[index].tables[single_precision != 0];
}
