/* The packed Gram matrix T = S(U)' S(V), which holds every distinct entry of (U . V)'(U . V). */

enum { GRAM_ROWS = 64, GRAM_TILES = GRAM_ROWS / TILE };
enum { GRAM_FLUSH_ROWS = 1024 }; /* longer sums are kept in double */

typedef struct {
    lanes *x, *first, *second;
    real *second_by_row, *partial;
} gram_scratch;

static gram_scratch new_gram_scratch(const hd_job *job, arena *scratch)
{
    size_t p1 = packed_size(job->r1), p2 = packed_size(job->r2);
    gram_scratch s;
    s.x = take(scratch, job->r1 + job->r2, sizeof(lanes));
    s.first = take(scratch, p1 * GRAM_TILES, sizeof(lanes));
    s.second = take(scratch, vectors_for(p2) * VL, sizeof(lanes));
    s.second_by_row = take(scratch, GRAM_ROWS * vectors_for(p2), sizeof(vec));
    s.partial = take(scratch, p1 * vectors_for(p2), sizeof(vec));
    return s;
}

static size_t gram_bytes(const hd_job *job)
{
    arena counter = {0};
    new_gram_scratch(job, &counter);
    return counter.used;
}

static void gram_block(const hd_job *job, gram_scratch *s, int64_t begin, int64_t end)
{
    int64_t vectors = vectors_for(packed_size(job->r2)), padded = vectors * VL;
    for (int64_t row = begin, tile = 0; row < end; row += TILE, tile++) {
        load_tile(job->side, job->r1 + job->r2, row, end, s->x);
        distinct_products(job->r1, s->x, 1, s->first + tile, GRAM_TILES);
        distinct_products(job->r2, s->x + job->r1, 1, s->second, 1);
        transpose(padded, TILE, (real *)s->second, TILE, s->second_by_row + tile * TILE * padded, padded);
    }
    add_padded_product(packed_size(job->r1), vectors, end - begin, (strided){(real *)s->first, GRAM_ROWS, 1},
                       s->second_by_row, padded, s->partial, padded);
}

static void gram_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    gram_scratch s = new_gram_scratch(job, &(arena){scratch, 0});
    int64_t p1 = packed_size(job->r1), p2 = packed_size(job->r2), padded = vectors_for(p2) * VL;
    double *T = totals;
    memset(s.second, 0, padded * sizeof(lanes));
    for (int64_t first = begin; first < end; first += GRAM_FLUSH_ROWS) {
        int64_t last = smaller(first + GRAM_FLUSH_ROWS, end);
        memset(s.partial, 0, p1 * padded * sizeof(real));
        for (int64_t row = first; row < last; row += GRAM_ROWS) gram_block(job, &s, row, smaller(row + GRAM_ROWS, last));
        for (int64_t i = 0; i < p1; i++)
            for (int64_t j = 0; j < p2; j++) T[i * p2 + j] += s.partial[i * padded + j];
    }
}
