/* Dense X for a kernel that may pass over each tile several times. A tile that is not packed is then gathered
 * only once. */

enum { MOST_PANEL_BYTES = 1 << 21 }; /* longer tiles are gathered at each pass */

typedef struct {
    const hd_matrix *X;
    lanes *buffer;
    lanes *panel; /* may be NULL */
    int pass;
    int64_t row, first;
} tile_feed;

static tile_feed new_feed(const hd_matrix *X, int passes, arena *scratch)
{
    tile_feed feed = {X, take(scratch, BLOCK_BUFFER, sizeof(lanes))};
    if (is_dense(X) && X->packed < HD_PACKING_CYCLE && passes > 1 && X->cols * sizeof(lanes) <= MOST_PANEL_BYTES)
        feed.panel = take(scratch, X->cols, sizeof(lanes));
    return feed;
}

INLINE void feed_tile(tile_feed *feed, int64_t row) { feed->row = row, feed->pass = -1; }

/* Each pass takes the columns in order. */
INLINE const lanes *fed_block(tile_feed *feed, int64_t first, int count)
{
    const hd_matrix *X = feed->X;
    feed->first = first, feed->pass += !first;
    if (is_packed(X, feed->row)) return packed_block(X, feed->row, first);
    lanes *block = feed->panel ? feed->panel + first : feed->buffer;
    if (!feed->panel || !feed->pass) gather_block(X, feed->row, first, count, block, (real *)(feed->buffer + COLUMN_BLOCK));
    return block;
}

/* The caller spreads the parts over its work on a block of `count` columns. */
INLINE void fetch_ahead(const tile_feed *feed, int count, int part, int parts)
{
    const hd_matrix *X = feed->X;
    if (!(feed->panel && feed->pass) && !is_packed(X, feed->row)) prefetch_block(X, feed->row, feed->first + count, count, part, parts);
}
