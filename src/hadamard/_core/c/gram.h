/* The packed Gram tensor, which holds every distinct entry of W'W, and the two groups of a side. */

enum { GRAM_ROWS = 64, GRAM_TILES = GRAM_ROWS / TILE };
enum { GRAM_FLUSH_ROWS = 1024 }; /* longer sums are kept in double */

typedef struct {
    lanes *x, *squares, *chain, *first, *second;
    real *second_by_row, *partial;
} gram_scratch;

static gram_scratch new_gram_scratch(const hd_job *job, arena *scratch)
{
    size_t height = job->split.gram_shape[0], vectors = vectors_for(job->split.gram_shape[1]);
    gram_scratch s;
    s.x = take(scratch, job->split.width, sizeof(lanes));
    s.squares = take(scratch, all_pairs(&job->split), sizeof(lanes));
    s.chain = take(scratch, height, sizeof(lanes));
    s.first = take(scratch, height * GRAM_TILES, sizeof(lanes));
    s.second = take(scratch, vectors * VL, sizeof(lanes));
    s.second_by_row = take(scratch, GRAM_ROWS * vectors, sizeof(vec));
    s.partial = take(scratch, height * vectors, sizeof(vec));
    return s;
}

static size_t gram_bytes(const hd_job *job)
{
    arena counter = {0};
    new_gram_scratch(job, &counter);
    return counter.used;
}

/* The outer product of s(u) over factors [begin, end), its entries `step` apart. */
INLINE void gram_half(const hd_split *split, gram_scratch *s, int begin, int end, lanes *out, const int step)
{
    if (end - begin == 1 && split->order == 2) {
        distinct_products(split->ranks[begin], s->x + split->offsets[begin], 1, out, step);
        return;
    }
    moments_of(split, begin, end, s->x, 1, s->squares);
    int64_t size = outer_chain(end - begin, split->axes + begin, s->squares, step == 1 ? out : s->chain);
    for (int64_t a = 0; step > 1 && a < size; a++) out[a * step] = s->chain[a];
}

static void gram_block(const hd_job *job, gram_scratch *s, int64_t begin, int64_t end)
{
    const hd_split *split = &job->split;
    int64_t vectors = vectors_for(split->gram_shape[1]), padded = vectors * VL;
    for (int64_t row = begin, tile = 0; row < end; row += TILE, tile++) {
        load_tile(job->side, split->width, row, end, s->x);
        gram_half(split, s, 0, split->half, s->first + tile, GRAM_TILES);
        gram_half(split, s, split->half, split->count, s->second, 1);
        transpose(padded, TILE, (real *)s->second, TILE, s->second_by_row + tile * TILE * padded, padded);
    }
    add_padded_product(split->gram_shape[0], vectors, end - begin, (strided){(real *)s->first, GRAM_ROWS, 1},
                       s->second_by_row, padded, s->partial, padded);
}

static void gram_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    gram_scratch s = new_gram_scratch(job, &(arena){scratch, 0});
    int64_t height = job->split.gram_shape[0], width = job->split.gram_shape[1], padded = vectors_for(width) * VL;
    double *T = totals;
    memset(s.second, 0, padded * sizeof(lanes));
    for (int64_t first = begin; first < end; first += GRAM_FLUSH_ROWS) {
        int64_t last = smaller(first + GRAM_FLUSH_ROWS, end);
        memset(s.partial, 0, height * padded * sizeof(real));
        for (int64_t row = first; row < last; row += GRAM_ROWS) gram_block(job, &s, row, smaller(row + GRAM_ROWS, last));
        for (int64_t i = 0; i < height; i++)
            for (int64_t j = 0; j < width; j++) T[i * width + j] += s.partial[i * padded + j];
    }
}

static size_t group_bytes(const hd_job *job)
{
    return (job->split.width + job->split.groups[0] + job->split.groups[1]) * sizeof(lanes);
}

static void group_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    const hd_split *split = &job->split;
    lanes *x = scratch, *groups = x + split->width;
    for (int64_t row = begin; row < end; row += TILE) {
        load_tile(job->side, split->width, row, end, x);
        outer_chain(split->cut, split->ranks, x, groups);
        outer_chain(split->count - split->cut, split->ranks + split->cut, x + split->offsets[split->cut],
                    groups + split->groups[0]);
        store_tile(job->result, split->groups[0] + split->groups[1], row, end, groups);
    }
}
