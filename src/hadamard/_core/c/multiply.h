/* Products of X with a tall matrix. */

static size_t multiply_bytes(const hd_job *job)
{
    arena counter = {0};
    new_feed(&job->X, 1, &counter);
    return counter.used + (size_t)(job->split.width + 1) * sizeof(lanes);
}

static void multiply_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    int64_t width = job->split.width;
    const real *other = job->other;
    if (!is_dense(&job->X)) {
        real *sum = scratch, *result = job->result, scale = job->X.values.scale;
        for (int64_t row = begin; row < end; row++) {
            weighted_sum(row_of(job, row), width, other, width, sum);
            for (int64_t a = 0; a < width; a++) result[row * width + a] = scale * sum[a];
        }
        return;
    }
    arena room = {scratch, 0};
    tile_feed feed = new_feed(&job->X, 1, &room);
    lanes *sums = take(&room, width, sizeof(lanes));
    for (int64_t row = begin; row < end; row += TILE) {
        feed_tile(&feed, row);
        for (int64_t first = 0; first < job->X.cols; first += COLUMN_BLOCK) {
            int count = smaller(COLUMN_BLOCK, job->X.cols - first);
            const lanes *x = fed_block(&feed, first, count).values;
            fetch_ahead(&feed, count, 0, 1);
            lane_product(width, count, (strided){other + first * width, 1, width}, x, sums, first ? ACCUMULATE : OVERWRITE);
        }
        store_tile(job->result, width, row, end, sums);
    }
}

static void multiply_face_split_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    row_problem p = new_row_problem(job, 1, &(arena){scratch, 0});
    for (int64_t row = begin; row < end; row += TILE) {
        move_to(&p, row, end);
        form_products(&p);
        store_tile(job->result, job->split.products, row, end, p.products);
    }
}

/* <X, W H'> = sum_i <B_i, w_i>. Forming B_i needs no sum across a vector for each entry, which is slow. */
static void overlap_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    row_problem p = new_row_problem(job, 1, &(arena){scratch, 0});
    for (int64_t row = begin; row < end; row += TILE) {
        open_tile(&p, row, end);
        contract(job->split.count, job->split.ranks, 0, p.products, p.x, p.b, p.chain);
        *(double *)totals += lane_total(dot(job->split.ranks[0], p.x, p.b));
    }
}
