/* Products of X with a tall matrix. */

static size_t multiply_bytes(const hd_job *job) { return (size_t)(job->r1 + job->r2 + 1) * sizeof(lanes); }

static void multiply_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    int64_t width = job->r1 + job->r2;
    const real *other = job->other;
    if (job->X.layout != HD_PANELS) {
        real *sum = scratch, *result = job->result, scale = job->X.scale;
        for (int64_t row = begin; row < end; row++) {
            weighted_sum(row_of(job, row), width, other, width, sum);
            for (int64_t a = 0; a < width; a++) result[row * width + a] = scale * sum[a];
        }
        return;
    }
    for (int64_t row = begin; row < end; row += TILE) {
        for (int64_t first = 0; first < job->X.cols; first += COLUMN_BLOCK)
            lane_product(width, smaller(COLUMN_BLOCK, job->X.cols - first), (strided){other + first * width, 1, width},
                         panel_of(&job->X, row) + first, scratch, first ? ACCUMULATE : OVERWRITE);
        store_tile(job->result, width, row, end, scratch);
    }
}

static void multiply_face_split_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    row_problem p = new_row_problem(job, &(arena){scratch, 0});
    p.end = end;
    for (p.row = begin; p.row < end; p.row += TILE) {
        form_products(&p);
        store_tile(job->result, (int64_t)job->r1 * job->r2, p.row, end, p.products);
    }
}

/* <X, W H'> = sum_i u_i' B_i v_i. Forming B_i needs no sum across a vector for each entry, which is slow. */
static void overlap_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    row_problem p = new_row_problem(job, &(arena){scratch, 0});
    for (int64_t row = begin; row < end; row += TILE) {
        open_tile(&p, row, end, 1);
        right_side(&p, FIRST, p.b);
        *(double *)totals += lane_total(dot(job->r1, p.x, p.b));
    }
}
