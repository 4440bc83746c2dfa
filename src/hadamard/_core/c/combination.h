/* A weighted sum of arrays and its inner products with others, in one pass over each. */

enum { COMBINED_AT_ONCE = 16 * TILE };

static size_t combination_bytes(const hd_job *job) { return COMBINED_AT_ONCE * sizeof(real); }

INLINE real inner_product(int count, const real *x, const real *y)
{
    lanes sums = splat(0);
    int k = 0;
    for (; k + TILE <= count; k += TILE) sums = add_product(sums, *(const lanes *)(x + k), *(const lanes *)(y + k));
    real total = vector_sum(sums.lo + sums.hi);
    for (; k < count; k++) total += x[k] * y[k];
    return total;
}

INLINE void weighted_terms(const hd_combination *c, int64_t first, int count, real *to)
{
    int k = 0;
    for (; k + 2 * TILE <= count; k += 2 * TILE) {
        lanes sums[2] = {splat(0), splat(0)};
        for (int t = 0; t < c->n_terms; t++) {
            const lanes *term = (const lanes *)((const real *)c->terms[t] + first + k);
            UNROLL for (int i = 0; i < 2; i++) sums[i] = add_product(sums[i], splat(c->weights[t]), term[i]);
        }
        UNROLL for (int i = 0; i < 2; i++) ((lanes *)(to + k))[i] = sums[i];
    }
    for (; k < count; k++) {
        real sum = 0;
        for (int t = 0; t < c->n_terms; t++) sum += (real)c->weights[t] * ((const real *)c->terms[t])[first + k];
        to[k] = sum;
    }
}

static void combine_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    const hd_combination *c = &job->combination;
    for (int64_t first = begin * c->width, last = end * c->width; first < last; first += COMBINED_AT_ONCE) {
        int count = smaller(COMBINED_AT_ONCE, last - first);
        real *sum = job->result ? (real *)job->result + first : scratch;
        weighted_terms(c, first, count, sum);
        for (int p = 0; p < c->n_probes; p++)
            ((double *)totals)[p] += inner_product(count, sum, (const real *)c->probes[p] + first);
    }
}
