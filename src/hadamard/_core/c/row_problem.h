/* The least-squares problems of a tile of rows, for every layout of X.
 *
 * With B_i = sum_j x_ij h1_j h2_j', the row [u, v] has the normal equations N(v) u = B_i v in u
 * and N(u) v = B_i' u in v. Packed, N(v) = T s(v), where s doubles the off-diagonal products.
 */

enum { FIRST, SECOND };
enum { COLUMN_BLOCK = 96 }; /* columns of a dense panel handled at once, to stay in L1 */

typedef struct {
    const hd_job *job;
    int64_t row, end;
    int has_products;
    lanes *x;        /* the rows [u, v] being updated */
    lanes *products; /* B */
    lanes *N, *b, *work;
    lanes *squares, *columns;
    real *by_row, *weights;
} row_problem;

/* The factor being solved for, and the one held fixed. */
typedef struct {
    int rank, offset, fixed_rank, fixed_offset;
} unknown;

INLINE unknown unknown_of(const hd_job *job, int which)
{
    return which == FIRST ? (unknown){job->r1, 0, job->r2, job->r1} : (unknown){job->r2, job->r1, job->r1, 0};
}

static row_problem new_row_problem(const hd_job *job, arena *scratch)
{
    size_t r = larger(job->r1, job->r2), width = job->r1 + job->r2;
    int observed = job->X.layout == HD_OBSERVED;
    size_t entries = observed ? r * r : (size_t)job->r1 * job->r2;
    row_problem p = {.job = job};
    p.x = take(scratch, width, sizeof(lanes));
    p.products = take(scratch, entries, sizeof(lanes));
    p.N = take(scratch, packed_size(r), sizeof(lanes));
    p.b = take(scratch, width, sizeof(lanes));
    p.work = take(scratch, 2 * width, sizeof(lanes));
    p.squares = take(scratch, packed_size(r), sizeof(lanes));
    p.columns = take(scratch, COLUMN_BLOCK, sizeof(lanes));
    p.by_row = take(scratch, TILE * (entries + r + 2 * VL), sizeof(real));
    p.weights = take(scratch, observed ? 2 * job->X.cols + r + VL : 0, sizeof(real));
    return p;
}

static size_t row_problem_bytes(const hd_job *job)
{
    arena counter = {0};
    new_row_problem(job, &counter);
    return counter.used;
}

INLINE const lanes *panel_of(const hd_matrix *X, int64_t row)
{
    return (const lanes *)X->values + row / TILE * X->cols;
}

static void sparse_products(row_problem *p)
{
    const hd_job *job = p->job;
    const real *other = job->other;
    int64_t size = (int64_t)job->r1 * job->r2, count = smaller(TILE, p->end - p->row);
    for (int i = 0; i < count; i++)
        outer_sum(row_of(job, p->row + i), job->r1, other, job->r2, other + job->r1, job->r1 + job->r2,
                  p->by_row + i * (size + VL));
    if (count < TILE) memset(p->products, 0, size * sizeof(lanes));
    transpose(count, size, p->by_row, size + VL, (real *)p->products, TILE);
    rescale(size, p->products, splat(job->X.scale));
}

static void dense_products(row_problem *p)
{
    const hd_job *job = p->job;
    const lanes *x = panel_of(&job->X, p->row);
    int64_t width = job->r1 + job->r2;
    for (int64_t first = 0; first < job->X.cols; first += COLUMN_BLOCK) {
        int64_t count = smaller(COLUMN_BLOCK, job->X.cols - first);
        const real *other = (const real *)job->other + first * width;
        for (int64_t a = 0; a < job->r1; a++) {
            for (int j = 0; j < count; j++) p->columns[j] = times(other[j * width + a], x[first + j]);
            lane_product(job->r2, count, (strided){other + job->r1, 1, width}, p->columns,
                         p->products + a * job->r2, first ? ACCUMULATE : OVERWRITE);
        }
    }
}

static void form_products(row_problem *p)
{
    const hd_job *job = p->job;
    if (job->X.layout == HD_PRODUCTS) load_tile(job->X.values, (int64_t)job->r1 * job->r2, p->row, p->end, p->products);
    else if (job->X.layout == HD_PANELS) dense_products(p);
    else sparse_products(p);
    p->has_products = 1;
}

/* Loads a tile. B costs r1 r2 an entry of dense X, and each right side without it r1 + r2. */
static void open_tile(row_problem *p, int64_t row, int64_t end, int64_t right_sides)
{
    const hd_job *job = p->job;
    p->row = row;
    p->end = end;
    p->has_products = 0;
    load_tile(job->side, job->r1 + job->r2, row, end, p->x);
    if (job->X.layout == HD_OBSERVED) return;
    if (job->X.layout != HD_PANELS || right_sides * (job->r1 + job->r2) > (int64_t)job->r1 * job->r2)
        form_products(p);
}

/* out = B v for FIRST, B' u for SECOND. */
static void contract(const hd_job *job, int which, const lanes *B, const lanes *fixed, lanes *out)
{
    unknown k = unknown_of(job, which);
    int64_t step = which == FIRST ? job->r2 : 1, fixed_step = which == FIRST ? 1 : job->r2;
    for (int a = 0; a < k.rank; a++) {
        lanes total = splat(0);
        for (int c = 0; c < k.fixed_rank; c++) total = add_product(total, B[a * step + c * fixed_step], fixed[c]);
        out[a] = total;
    }
}

/* out_j = x_j (h_j . v) */
INLINE void weigh_columns(const int count, int rank, const real *h, int64_t width, const lanes *v, const lanes *x,
                          lanes *out)
{
    lanes model[FUSED_ROWS];
    UNROLL for (int j = 0; j < count; j++) prefetch_lanes(x + j + FUSED_ROWS);
    fused_product(count, rank, h, width, v, model);
    UNROLL for (int j = 0; j < count; j++) out[j] = mul(model[j], x[j]);
}

static void right_side(row_problem *p, int which, lanes *b)
{
    const hd_job *job = p->job;
    unknown k = unknown_of(job, which);
    if (p->has_products) {
        contract(job, which, p->products, p->x + k.fixed_offset, b);
        return;
    }
    /* b = sum_j x_ij (h2_j . v) h1_j */
    const lanes *x = panel_of(&job->X, p->row), *v = p->x + k.fixed_offset;
    int64_t width = job->r1 + job->r2;
    for (int64_t first = 0; first < job->X.cols; first += COLUMN_BLOCK) {
        int64_t count = smaller(COLUMN_BLOCK, job->X.cols - first);
        const real *other = (const real *)job->other + first * width;
        const real *h = other + k.fixed_offset;
        int j = 0;
        for (; j + FUSED_ROWS <= count; j += FUSED_ROWS)
            weigh_columns(FUSED_ROWS, k.fixed_rank, h + j * width, width, v, x + first + j, p->columns + j);
        for (; j < count; j++) weigh_columns(1, k.fixed_rank, h + j * width, width, v, x + first + j, p->columns + j);
        lane_product(k.rank, count, (strided){other + k.offset, 1, width}, p->columns, b,
                     first ? ACCUMULATE : OVERWRITE);
    }
}

static void normal_matrix(row_problem *p, int which, lanes *N)
{
    unknown k = unknown_of(p->job, which);
    int64_t depth = packed_size(k.fixed_rank);
    distinct_products(k.fixed_rank, p->x + k.fixed_offset, 2, p->squares, 1);
    lane_product(packed_size(k.rank), depth, (strided){which == FIRST ? p->job->gram : p->job->gram_t, depth, 1},
                 p->squares, N, OVERWRITE);
}

/* With c_j = h2_j . v over the observed j: N = sum c_j^2 h1_j h1_j' and b = sum c_j x_ij h1_j. */
static void observed_equations(row_problem *p, int which)
{
    const hd_job *job = p->job;
    unknown k = unknown_of(job, which);
    int64_t width = job->r1 + job->r2, size = (int64_t)k.rank * k.rank, step = size + k.rank + VL;
    int64_t count = smaller(TILE, p->end - p->row);
    const real *solved = (const real *)job->other + k.offset, *fixed = (const real *)job->other + k.fixed_offset;
    real *restrict squares = p->weights, *restrict targets = squares + job->X.cols, *v = targets + job->X.cols;
    real scale = job->X.scale;

    memset(v, 0, vectors_for(k.fixed_rank) * sizeof(vec));
    for (int i = 0; i < count; i++) {
        sparse_row x = row_of(job, p->row + i);
        for (int c = 0; c < k.fixed_rank; c++) v[c] = lane(p->x + k.fixed_offset + c, i);
        sampled_dots(x, k.fixed_rank, v, fixed, width, squares);
        for (int64_t j = 0; j < x.count; j++) {
            targets[j] = squares[j] * (scale * x.values[j]);
            squares[j] *= squares[j];
        }
        x.values = squares;
        outer_sum(x, k.rank, solved, k.rank, solved, width, p->by_row + i * step);
        x.values = targets;
        weighted_sum(x, k.rank, solved, width, p->by_row + i * step + size);
    }
    memset(p->by_row + count * step, 0, (TILE - count) * step * sizeof(real));
    transpose(TILE, size, p->by_row, step, (real *)p->products, TILE);
    transpose(TILE, k.rank, p->by_row + size, step, (real *)p->b, TILE);
    lanes *N = p->N;
    for (int64_t a = 0; a < k.rank; a++)
        for (int c = a; c < k.rank; c++) *N++ = p->products[a * k.rank + c];
}

/* Minimises over u or v. Returns each row's loss, less |x_i|^2, plus ridge |u|^2 |v|^2. */
static lanes solve_factor(row_problem *p, int which)
{
    unknown k = unknown_of(p->job, which);
    const lanes *fixed = p->x + k.fixed_offset;
    if (p->job->X.layout == HD_OBSERVED) {
        observed_equations(p, which);
    } else {
        normal_matrix(p, which, p->N);
        right_side(p, which, p->b);
    }
    if (p->job->ridge > 0) adjust_diagonal(k.rank, p->N, 1, times(p->job->ridge, dot(k.fixed_rank, fixed, fixed)));
    return minimise_quadratic(k.rank, p->N, p->b, p->x + k.offset, p->work);
}
