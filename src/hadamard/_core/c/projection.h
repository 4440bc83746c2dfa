/* The nearest rank-one matrix to each row, and projBCD's step, which ends in it. */

enum { POWER_STEPS = 40, STEPS_BEFORE_GIVING_UP = 3 };

typedef struct {
    row_problem problem;
    lanes *target, *face_split;
    double *exact;
} projection;

static projection new_projection(const hd_job *job, arena *scratch)
{
    size_t size = job->split.products;
    projection p = {.problem = new_row_problem(job, 1, scratch)};
    p.target = take(scratch, size, sizeof(lanes));
    p.face_split = take(scratch, size, sizeof(lanes));
    p.exact = take(scratch, size + job->split.width + HD_RANK_ONE_WORK(job->split.ranks[FIRST], job->split.ranks[SECOND]), sizeof(double));
    return p;
}

static size_t projection_bytes(const hd_job *job)
{
    arena counter = {0};
    new_projection(job, &counter);
    return counter.used;
}

static lanes normalise(int n, lanes *x)
{
    lanes length = root(dot(n, x, x));
    rescale(n, x, inverse_above(length, splat(0)));
    return length;
}

/* Lane i by LAPACK, with the sign that agrees with the guess for v. */
static void project_lane(projection *p, const lanes *A, const lanes *guess, int i)
{
    const hd_job *job = p->problem.job;
    int64_t size = job->split.products;
    double *u = p->exact + size, *v = u + job->split.ranks[FIRST], agreement = 0;
    for (int64_t k = 0; k < size; k++) p->exact[k] = lane(A + k, i);
    job->descent.rank_one(job->split.ranks[FIRST], job->split.ranks[SECOND], p->exact, u, v, v + job->split.ranks[SECOND]);
    for (int c = 0; c < job->split.ranks[SECOND]; c++) agreement += v[c] * lane(guess + c, i);
    for (int a = 0; a < job->split.width; a++) ((real *)(p->problem.x + a))[i] = agreement < 0 ? -u[a] : u[a];
}

/* Power iteration from the current v. A settled singular pair with sigma^2 > |A|^2 / 2 can only be
 * the leading one; lanes without that proof go to LAPACK. */
static void project_tile(projection *p, const lanes *A)
{
    const hd_job *job = p->problem.job;
    int r1 = job->split.ranks[FIRST], r2 = job->split.ranks[SECOND], count = smaller(TILE, p->problem.end - p->problem.row);
    lanes *x = p->problem.x, *guess = p->problem.b, *u = p->problem.work, *v = u + r1;
    lanes zero = splat(0), one = splat(1), sigma = zero, proven = zero, done = zero;
    lanes bar = add(times(0.55, dot(r1 * r2, A, A)), splat(TINY / EPSILON));
    lanes settled = splat(256 * r2 * EPSILON * EPSILON);

    memcpy(guess, x + r1, r2 * sizeof(lanes));
    for (int step = 1; step <= POWER_STEPS && lane_total(done) < TILE; step++) {
        contract(2, job->split.ranks, FIRST, A, x, u, p->problem.chain);
        normalise(r1, u);
        contract(2, job->split.ranks, SECOND, A, u, v, p->problem.chain);
        lanes length = normalise(r2, v), change = zero;
        for (int c = 0; c < r2; c++) change = add_product(change, sub(v[c], x[r1 + c]), sub(v[c], x[r1 + c]));
        /* A lane that is done stays as it is, so no row depends on its neighbours. */
        for (int a = 0; a < r1 + r2; a++) x[a] = if_above(done, zero, x[a], u[a]);
        sigma = if_above(done, zero, sigma, length);
        lanes leading = if_above(mul(sigma, sigma), bar, one, zero);
        proven = if_above(done, zero, proven, if_above(settled, change, leading, zero));
        done = step < STEPS_BEFORE_GIVING_UP ? proven : if_above(leading, zero, proven, one);
    }
    rescale(r1 + r2, x, root(sigma));
    for (int i = 0; i < count; i++)
        if (lane(&proven, i) == 0) project_lane(p, A, guess, i);
}

static void project_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    projection p = new_projection(job, &(arena){scratch, 0});
    int width = job->split.width;
    p.problem.end = end;
    for (int64_t row = begin; row < end; row += TILE) {
        p.problem.row = row;
        form_products(&p.problem);
        if (job->side) load_tile(job->side, width, row, end, p.problem.x);
        else for (int a = 0; a < width; a++) p.problem.x[a] = splat(1);
        project_tile(&p, p.problem.products);
        store_tile(job->result, width, row, end, p.problem.x);
    }
}

static void projected_descent_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    projection p = new_projection(job, &(arena){scratch, 0});
    int64_t r1 = job->split.ranks[FIRST], r2 = job->split.ranks[SECOND], size = r1 * r2;
    lanes *x = p.problem.x, step = splat(job->descent.length);
    for (int64_t row = begin; row < end; row += TILE) {
        open_tile(&p.problem, row, end);
        for (int repeat = 0; repeat < job->descent.steps; repeat++) {
            /* target = w - step (w H'H - B) */
            for (int a = 0; a < r1; a++)
                for (int c = 0; c < r2; c++) p.face_split[a * r2 + c] = mul(x[a], x[r1 + c]);
            lane_product(size, size, (strided){job->descent.full_gram, size, 1}, p.face_split, p.target, OVERWRITE);
            for (int64_t k = 0; k < size; k++)
                p.target[k] = sub_product(p.face_split[k], step, sub(p.target[k], p.problem.products[k]));
            project_tile(&p, p.target);
        }
        store_tile(job->result, r1 + r2, row, end, x);
    }
}
