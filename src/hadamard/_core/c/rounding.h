/* Rounding one factor of each row to (row scale) x (integers) x (column steps), in the metric of its normal
 * matrix. A row's factors share one scale, so the factor being rounded takes it over and chooses it anew. */

/* Rounds to 8 leading bits, so that the scale can be stored as a bfloat16. */
INLINE lanes shortened(lanes x)
{
    const real_bits mask = (real_bits)(~0ULL << (HD_SINGLE ? 16 : 45));
    const real_bits half = -mask / 2;
    x = if_above(x, splat(0), if_above(x, splat(1e30), splat(1e30), x), splat(0));
    lanes kept = {(vec)(((vec_bits)x.lo + half) & mask), (vec)(((vec_bits)x.hi + half) & mask)};
    return if_above(x, splat(1e-30), kept, splat(0));
}

/* From -top - 1 to top. */
INLINE lanes nearest_integer(lanes x, real top)
{
    const real shift = 1.5 / EPSILON; /* adding it leaves no bits for a fraction */
    x = if_above(x, splat(-top - 1), if_above(x, splat(top), splat(top), x), splat(-top - 1));
    return sub(add(x, splat(shift)), splat(shift));
}

/* With N = L D L', the loss of a row q is sum_a D_a ((L'q)_a - (L'u)_a)^2. */
typedef struct {
    int r;
    const lanes *N; /* the factors */
    lanes *D, *target; /* L'u */
    lanes *image;      /* L'q */
} metric;

INLINE lanes later_terms(const metric *m, int a, const lanes *q)
{
    const lanes *row = m->N + packed_size(m->r) - packed_size(m->r - a);
    return dot(m->r - a - 1, row + 1, q + a + 1);
}

/* Babai's nearest plane: from the last unknown to the first, each makes up for the misses so far. */
static void nearest_plane(metric *m, lanes scale, const real *steps, real top, lanes *q)
{
    lanes inverse = inverse_above(scale, splat(0));
    for (int a = m->r - 1; a >= 0; a--) {
        lanes later = later_terms(m, a, q), wanted = sub(mul(m->target[a], inverse), later);
        q[a] = times(steps[a], nearest_integer(times(1 / steps[a], wanted), top));
        m->image[a] = add(q[a], later);
    }
}

/* Sets the best scale for the row in m->image, and returns its loss. */
static lanes fit_scale(const metric *m, lanes *scale)
{
    lanes along = splat(0), size = splat(0), loss = splat(0);
    for (int a = 0; a < m->r; a++) {
        lanes weighted = mul(m->D[a], m->image[a]);
        along = add_product(along, weighted, m->target[a]);
        size = add_product(size, weighted, m->image[a]);
    }
    *scale = shortened(mul(along, inverse_above(size, splat(TINY))));
    for (int a = 0; a < m->r; a++) {
        lanes miss = sub_product(m->target[a], *scale, m->image[a]);
        loss = add_product(loss, m->D[a], mul(miss, miss));
    }
    return loss;
}

static size_t rounding_bytes(const hd_job *job) { return row_problem_bytes(job) + 5 * job->split.largest * sizeof(lanes) + HD_ALIGNMENT; }

static void round_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    /* Of the scale at which the largest entry just fits. A smaller one clips it, and has a finer grid. */
    static const real shares[] = {1, 0.78, 0.84, 0.89, 0.93, 0.965, 1.04, 1.08, 1.13, 1.19};
    arena room = {scratch, 0};
    row_problem p = new_row_problem(job, 1, &room);
    unknown k = unknown_of(job, job->rounding.which);
    lanes *best = take(&room, 5 * k.rank, sizeof(lanes)), *trial = best + k.rank;
    metric m = {k.rank, p.N, trial + k.rank, trial + 2 * k.rank, trial + 3 * k.rank};
    lanes *u = p.x + k.offset;
    const real *steps = job->rounding.steps, top = job->rounding.top;

    for (int64_t row = begin; row < end; row += TILE) {
        lanes scale, reach = splat(0), lowest = splat(INFINITY);
        open_tile(&p, row, end);
        load_tile(job->rounding.row_scales, 1, row, end, &scale);
        memcpy(best, u, k.rank * sizeof(lanes));
        rescale(k.rank, u, scale);
        solve_factor(&p, job->rounding.which, 1);
        const lanes *diagonal = p.N;
        for (int a = 0; a < k.rank; diagonal += k.rank - a, a++) {
            m.D[a] = inverse_above(*diagonal, splat(0));
            m.target[a] = add(u[a], later_terms(&m, a, u));
            m.image[a] = add(best[a], later_terms(&m, a, best));
            lanes size = times(1 / (top * steps[a]), if_above(u[a], splat(0), u[a], times(-1, u[a])));
            reach = if_above(size, reach, size, reach);
        }
        if (job->rounding.is_rounded) {
            lowest = fit_scale(&m, &scale);
        } else { /* a row whose trials all overflow becomes zero */
            memset(best, 0, k.rank * sizeof(lanes));
            scale = splat(0);
        }
        for (size_t n = 0; n < sizeof shares / sizeof *shares; n++) {
            /* The fitted scale absorbs the miss in the strongest direction, and then calls for other integers. */
            lanes tried = times(shares[n], reach);
            for (int turn = 0; turn < 2; turn++) {
                nearest_plane(&m, tried, steps, top, trial);
                lanes loss = fit_scale(&m, &tried);
                for (int a = 0; a < k.rank; a++) best[a] = if_above(lowest, loss, trial[a], best[a]);
                scale = if_above(lowest, loss, tried, scale);
                lowest = if_above(lowest, loss, loss, lowest);
            }
        }
        memcpy(u, best, k.rank * sizeof(lanes));
        store_tile(job->result, job->split.width, row, end, p.x);
        store_tile(job->rounding.new_scales, 1, row, end, &scale);
    }
}
