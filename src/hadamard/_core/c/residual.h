/* The loss, entry by entry and so without cancellation, and its gradient on dense X.
 * X1 = W1 H1', X2 = W2 H2' and the residual exist only a block at a time. */

enum { BAND_ROWS = 64, BAND_TILES = BAND_ROWS / TILE, BAND_COLUMNS = 24, ENTRY_BLOCK = 256 };

typedef struct {
    lanes *x, *gradient; /* a band of rows of the side, and of its gradient */
    lanes *first_model;  /* X1 on one tile */
    lanes *weighted[2];  /* E o X2 and E o X1 on the band, as [column][tile] */
    real *by_row;        /* the band again, each factor's rows padded to whole vectors */
    real *dots;
} band;

INLINE int64_t padded_width(const hd_job *job) { return (vectors_for(job->r1) + vectors_for(job->r2)) * VL; }

static band new_band(const hd_job *job, arena *scratch)
{
    band s;
    s.x = take(scratch, BAND_TILES * (size_t)(job->r1 + job->r2), sizeof(lanes));
    s.gradient = take(scratch, BAND_TILES * (size_t)(job->r1 + job->r2), sizeof(lanes));
    s.first_model = take(scratch, BAND_COLUMNS, sizeof(lanes));
    for (int which = FIRST; which <= SECOND; which++)
        s.weighted[which] = take(scratch, BAND_COLUMNS * BAND_TILES, sizeof(lanes));
    s.by_row = take(scratch, BAND_ROWS * padded_width(job), sizeof(real));
    s.dots = take(scratch, 2 * ENTRY_BLOCK, sizeof(real));
    return s;
}

static size_t band_bytes(const hd_job *job)
{
    arena counter = {0};
    new_band(job, &counter);
    return counter.used;
}

static void pad_row(const hd_job *job, int64_t row, real *to)
{
    const real *from = (const real *)job->side + row * (job->r1 + job->r2);
    memset(to, 0, padded_width(job) * sizeof(real));
    memcpy(to, from, job->r1 * sizeof(real));
    memcpy(to + vectors_for(job->r1) * VL, from + job->r1, job->r2 * sizeof(real));
}

/* With E = X1 o X2 - X on a few columns: returns |E|^2, and keeps E o X2 and E o X1 if asked. */
INLINE vec compare_columns(const int count, const hd_job *job, const real *other, const lanes *x, const lanes *data,
                           const lanes *X1, const int keep, lanes *for_first, lanes *for_second)
{
    lanes X2[FUSED_ROWS];
    vec loss = {0};
    UNROLL for (int j = 0; j < count; j++) prefetch_lanes(data + j + BAND_COLUMNS);
    fused_product(count, job->r2, other + job->r1, job->r1 + job->r2, x + job->r1, X2);
    UNROLL for (int j = 0; j < count; j++) {
        lanes x1 = X1[j], error = sub(mul(x1, X2[j]), data[j]);
        loss += error.lo * error.lo + error.hi * error.hi;
        if (keep) {
            for_first[j * BAND_TILES] = mul(error, X2[j]);
            for_second[j * BAND_TILES] = mul(error, x1);
        }
    }
    return loss;
}

/* The same on `count` columns from `first`, for the band's tile that starts at `row`. */
INLINE real compare_tile(const hd_job *job, band *s, int64_t row, int tile, int64_t first, int count, const int keep)
{
    int64_t width = job->r1 + job->r2;
    const real *other = (const real *)job->other + first * width;
    const lanes *x = s->x + tile * width, *data = panel_of(&job->X, row) + first;
    vec loss = {0};
    lane_product(count, job->r1, (strided){other, width, 1}, x, s->first_model, OVERWRITE);
    for (int j = 0; j < count;) {
        int height = count - j >= FUSED_ROWS ? FUSED_ROWS : 1, at = j * BAND_TILES + tile;
        UNROLL for (int size = FUSED_ROWS; size > 0; size -= FUSED_ROWS - 1)
            if (height == size)
                loss += compare_columns(size, job, other + j * width, x, data + j, s->first_model + j, keep,
                                        s->weighted[FIRST] + at, s->weighted[SECOND] + at);
        j += height;
    }
    return vector_sum(loss);
}

static void dense_residual(const hd_job *job, band *s, int64_t begin, int64_t end, double *total)
{
    for (int64_t row = begin; row < end; row += TILE) {
        load_tile(job->side, job->r1 + job->r2, row, end, s->x);
        for (int64_t first = 0; first < job->X.cols; first += BAND_COLUMNS)
            *total += compare_tile(job, s, row, 0, first, smaller(BAND_COLUMNS, job->X.cols - first), 0);
    }
}

static void sparse_residual(const hd_job *job, band *s, int64_t begin, int64_t end, double *total)
{
    const real *other = job->other;
    int64_t width = job->r1 + job->r2;
    real *first = s->dots, *second = s->dots + ENTRY_BLOCK;
    for (int64_t row = begin; row < end; row++) {
        sparse_row whole = row_of(job, row);
        double loss = 0;
        pad_row(job, row, s->by_row);
        for (int64_t done = 0; done < whole.count; done += ENTRY_BLOCK) {
            sparse_row x = {smaller(ENTRY_BLOCK, whole.count - done), whole.columns + done, whole.values + done, 0};
            sampled_dots(x, job->r1, s->by_row, other, width, first);
            sampled_dots(x, job->r2, s->by_row + vectors_for(job->r1) * VL, other + job->r1, width, second);
            for (int k = 0; k < x.count; k++) {
                double error = job->X.scale * x.values[k] - (double)first[k] * second[k];
                loss += error * error;
            }
        }
        *total += loss;
    }
}

static void residual_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    band s = new_band(job, &(arena){scratch, 0});
    if (job->X.layout == HD_PANELS) dense_residual(job, &s, begin, end, totals);
    else sparse_residual(job, &s, begin, end, totals);
}

/* Adds (E o X2) H1 and (E o X1) H2 to the tile's gradient, and returns |E|^2. */
static real gradient_tile(const hd_job *job, band *s, int64_t row, int tile, int64_t first, int64_t count)
{
    int64_t width = job->r1 + job->r2;
    real loss = compare_tile(job, s, row, tile, first, count, 1);
    for (int which = FIRST; which <= SECOND; which++) {
        unknown k = unknown_of(job, which);
        add_padded_product(k.rank, 2, count, (strided){(const real *)job->other + first * width + k.offset, 1, width},
                           (real *)(s->weighted[which] + tile), BAND_ROWS,
                           (real *)(s->gradient + tile * width + k.offset), TILE);
    }
    return loss;
}

static void gradient_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    band s = new_band(job, &(arena){scratch, 0});
    int64_t width = job->r1 + job->r2, padded = padded_width(job);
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
            /* (E o X2)' W1 and (E o X1)' W2 */
            for (int which = FIRST; which <= SECOND; which++) {
                unknown k = unknown_of(job, which);
                int64_t offset = vectors_for(k.offset) * VL;
                add_padded_product(count, vectors_for(k.rank), rows, (strided){(real *)s.weighted[which], BAND_ROWS, 1},
                                   s.by_row + offset, padded, other_gradient + first * padded + offset, padded);
            }
        }
        for (int tile = 0; tile < tiles; tile++)
            store_tile(job->result, width, top + tile * TILE, end, s.gradient + tile * width);
    }
    *(double *)totals += loss;
}
