/* Exact row solves: the ALS half-sweep, BCD's single blocks and the L-BFGS preconditioner. */

/* Gives the fixed factor unit length and the unknown its scale. A zero row would stay zero for
 * ever, so it gets a direction to start from. */
static void normalise_fixed(row_problem *p, int which)
{
    unknown k = unknown_of(p->job, which);
    lanes *fixed = p->x + k.fixed_offset;
    lanes squared = dot(k.fixed_rank, fixed, fixed), length = root(squared), inverse = divide(splat(1), length);
    for (int c = 0; c < k.fixed_rank; c++)
        fixed[c] = if_above(squared, splat(TINY), mul(fixed[c], inverse), splat((real)1 / (c + 1)));
    rescale(k.rank, p->x + k.offset, length);
}

/* Makes |u| = |v| and returns |u|^2 |v|^2. */
static lanes balance(int r1, int r2, lanes *x)
{
    lanes first = dot(r1, x, x), second = dot(r2, x + r1, x + r1), energy = mul(first, second);
    lanes shift = root(root(divide(second, first)));
    rescale(r1, x, if_above(energy, splat(TINY), shift, splat(0)));
    rescale(r2, x + r1, if_above(energy, splat(TINY), divide(splat(1), shift), splat(0)));
    return energy;
}

static void balance_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    for (int64_t row = begin; row < end; row += TILE) {
        load_tile(job->side, job->r1 + job->r2, row, end, scratch);
        balance(job->r1, job->r2, scratch);
        store_tile(job->result, job->r1 + job->r2, row, end, scratch);
    }
}

static void extrapolate_rows(const hd_job *job, int64_t row, int64_t end)
{
    int64_t width = job->r1 + job->r2;
    const real *result = job->result, *previous = job->previous;
    real *ahead = job->ahead, beta = job->step;
    for (int64_t k = row * width; k < end * width; k++) ahead[k] = result[k] + beta * (result[k] - previous[k]);
}

static void alternate_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    row_problem p = new_row_problem(job, &(arena){scratch, 0});
    double loss = 0, energy = 0;
    for (int64_t row = begin; row < end; row += TILE) {
        lanes value = splat(0);
        open_tile(&p, row, end, 2 * (int64_t)job->repeats);
        for (int repeat = 0; repeat < job->repeats; repeat++)
            for (int which = FIRST; which <= SECOND; which++) {
                normalise_fixed(&p, which);
                value = solve_factor(&p, which);
            }
        loss += lane_total(value);
        energy += lane_total(balance(job->r1, job->r2, p.x));
        store_tile(job->result, job->r1 + job->r2, row, end, p.x);
        if (job->row_values) store_tile(job->row_values, 1, row, end, &value);
        if (job->ahead) extrapolate_rows(job, row, smaller(row + TILE, end));
    }
    ((double *)totals)[0] += loss;
    ((double *)totals)[1] += energy;
}

static void solve_rows(const hd_job *job, int which, int64_t begin, int64_t end, void *scratch)
{
    row_problem p = new_row_problem(job, &(arena){scratch, 0});
    for (int64_t row = begin; row < end; row += TILE) {
        open_tile(&p, row, end, 1);
        solve_factor(&p, which);
        store_tile(job->result, job->r1 + job->r2, row, end, p.x);
    }
}

static void solve_first_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    solve_rows(job, FIRST, begin, end, scratch);
}

static void solve_second_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    solve_rows(job, SECOND, begin, end, scratch);
}

INLINE int64_t block_offset(const hd_job *job, int64_t row, int which)
{
    int64_t first = packed_size(job->r1);
    return row / TILE * (first + packed_size(job->r2)) + (which == SECOND ? first : 0);
}

static void factor_block_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    row_problem p = new_row_problem(job, &(arena){scratch, 0});
    for (int64_t row = begin; row < end; row += TILE) {
        load_tile(job->side, job->r1 + job->r2, row, end, p.x);
        for (int which = FIRST; which <= SECOND; which++) {
            unknown k = unknown_of(job, which);
            lanes *N = (lanes *)job->result + block_offset(job, row, which), *fixed = p.x + k.fixed_offset;
            normal_matrix(&p, which, N);
            adjust_diagonal(k.rank, N, 1 + job->step, times(job->ridge, dot(k.fixed_rank, fixed, fixed)));
            factorise(k.rank, N, p.work);
        }
    }
}

static void solve_block_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    lanes *x = scratch;
    for (int64_t row = begin; row < end; row += TILE) {
        load_tile(job->side, job->r1 + job->r2, row, end, x);
        substitute(job->r1, (const lanes *)job->blocks + block_offset(job, row, FIRST), x);
        substitute(job->r2, (const lanes *)job->blocks + block_offset(job, row, SECOND), x + job->r1);
        rescale(job->r1 + job->r2, x, splat(job->step));
        store_tile(job->result, job->r1 + job->r2, row, end, x);
    }
}

static size_t side_tile_bytes(const hd_job *job) { return (size_t)(job->r1 + job->r2) * sizeof(lanes); }
