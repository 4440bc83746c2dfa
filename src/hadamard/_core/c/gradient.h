/* The loss on dense X, and its gradient in both sides. With G_k = E times all factors but X_k, that is
 * G_k H_k for W_k, and G_k' W_k for H_k. */

static real gradient_tile(const hd_job *job, band *s, int64_t row, int tile, int64_t first, int64_t count)
{
    int64_t width = job->split.width;
    feed_tile(&s->feed, row);
    block data = fed_block(&s->feed, first, count);
    fetch_ahead(&s->feed, count, 0, job->split.count + 1);
    real loss = compare_tile(job, s, data, tile, first, count, 1);
    for (int which = 0; which < job->split.count; which++) {
        unknown k = unknown_of(job, which);
        fetch_ahead(&s->feed, count, which + 1, job->split.count + 1);
        add_padded_product(k.rank, 2, count, (strided){(const real *)job->other + first * width + k.offset, 1, width},
                           (real *)(s->weighted + which * BAND_LANES + tile), BAND_ROWS,
                           (real *)(s->gradient + tile * width + k.offset), TILE);
    }
    return loss;
}

/* to[j][a] += the sum over the band of weighted[j] x[a], for `count` columns and one of the side's. */
INLINE void add_band_dots(int64_t count, const lanes *weighted, const lanes *x, int64_t width, real *to,
                          int64_t to_step)
{
    lanes held[BAND_TILES];
    UNROLL for (int tile = 0; tile < BAND_TILES; tile++) held[tile] = x[tile * width];
    for (int64_t j = 0; j < count; j += 4, weighted += 4 * BAND_TILES) {
        vec sums[4];
        UNROLL for (int i = 0; i < 4; i++) {
            lanes sum = mul(weighted[i * BAND_TILES], held[0]);
            UNROLL for (int tile = 1; tile < BAND_TILES; tile++) sum = add_product(sum, weighted[i * BAND_TILES + tile], held[tile]);
            sums[i] = sum.lo + sum.hi;
        }
        UNROLL for (int i = 0; i < 4; i++) to[(j + i) * to_step] += vector_sum(sums[i]);
    }
}

/* Adds G_k' W_k over the band's rows to `count` padded rows of the other side's gradient. */
static void add_other_gradient(const hd_job *job, band *s, int64_t rows, int64_t count, int64_t padded, real *to)
{
    for (int which = 0, offset = 0; which < job->split.count; which++) {
        unknown k = unknown_of(job, which);
        const lanes *weighted = s->weighted + which * BAND_LANES;
        /* A last vector that is mostly padding would waste more than sums across lanes do. */
        int spare = rows == BAND_ROWS && count % 4 == 0 && 2 * (k.rank % VL) <= VL ? k.rank % VL : 0;
        if (spare < k.rank)
            add_padded_product(count, vectors_for(k.rank - spare), rows, (strided){(const real *)weighted, BAND_ROWS, 1},
                               s->by_row + offset, padded, to + offset, padded);
        for (int a = k.rank - spare; a < k.rank; a++)
            add_band_dots(count, weighted, s->x + k.offset + a, job->split.width, to + offset + a, padded);
        offset += vectors_for(k.rank) * VL;
    }
}

static void gradient_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    band s = new_band(job, &(arena){scratch, 0});
    int64_t width = job->split.width, padded = padded_width(&job->split);
    real *other_gradient = (real *)((char *)totals + HD_ALIGNMENT);
    double loss = 0;
    for (int64_t top = begin; top < end; top += BAND_ROWS) {
        int64_t rows = smaller(BAND_ROWS, end - top), tiles = (rows + TILE - 1) / TILE;
        for (int i = 0; i < rows; i++) pad_row(job, top + i, s.by_row + i * padded);
        for (int tile = 0; tile < tiles; tile++) load_tile(job->side, width, top + tile * TILE, end, s.x + tile * width);
        memset(s.gradient, 0, tiles * width * sizeof(lanes));
        for (int64_t first = 0; first < job->X.cols; first += BAND_COLUMNS) {
            int64_t count = smaller(BAND_COLUMNS, job->X.cols - first);
            for (int tile = 0; tile < tiles; tile++) loss += gradient_tile(job, &s, top + tile * TILE, tile, first, count);
            add_other_gradient(job, &s, rows, count, padded, other_gradient + first * padded);
        }
        for (int tile = 0; tile < tiles; tile++)
            store_tile(job->result, width, top + tile * TILE, end, s.gradient + tile * width);
    }
    *(double *)totals += loss;
}

/* Adds the gradient of ridge |W|^2 / 2 to the result, and |W|^2 to the total. */
static void ridge_gradient_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    row_problem p = new_row_problem(job, 1, &(arena){scratch, 0});
    for (int64_t row = begin; row < end; row += TILE) {
        lanes energy = splat(1);
        open_tile(&p, row, end);
        load_tile(job->result, job->split.width, row, end, p.b);
        for (int which = 0; which < job->split.count; which++) {
            unknown k = unknown_of(job, which);
            lanes weight = ridge_on(&p, which);
            for (int a = k.offset; a < k.offset + k.rank; a++) p.b[a] = add_product(p.b[a], weight, p.x[a]);
            energy = mul(energy, dot(k.rank, p.x + k.offset, p.x + k.offset));
        }
        store_tile(job->result, job->split.width, row, end, p.b);
        *(double *)totals += lane_total(energy);
    }
}
