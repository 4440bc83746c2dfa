/* Dense X for a kernel that may pass over each tile several times. A tile that is not packed is then gathered
 * only once. */

enum { MOST_PANEL_BYTES = 1 << 21 }; /* longer tiles are gathered at each pass */

typedef struct {
    const hd_matrix *X;
    lanes *buffer;
    lanes *panel; /* may be NULL */
    int64_t row, gathered;
} tile_feed;

static tile_feed new_feed(const hd_matrix *X, int passes, arena *scratch)
{
    tile_feed feed = {X, take(scratch, BLOCK_BUFFER, sizeof(lanes))};
    if (is_dense(X) && X->packed < HD_PACKING_CYCLE && passes > 1 && X->cols * sizeof(lanes) <= MOST_PANEL_BYTES)
        feed.panel = take(scratch, X->cols, sizeof(lanes));
    return feed;
}

INLINE void feed_tile(tile_feed *feed, int64_t row) { feed->row = row, feed->gathered = 0; }

/* Each pass takes the columns in order. */
INLINE const lanes *fed_block(tile_feed *feed, int64_t first, int count)
{
    const hd_matrix *X = feed->X;
    if (!feed->panel || is_packed(X, feed->row)) return dense_block(X, feed->row, first, count, feed->buffer, 1);
    if (first == feed->gathered) {
        gather_block(X, feed->row, first, count, feed->panel + first, (real *)feed->buffer);
        prefetch_block(X, feed->row, first + count, count, 0, 1);
        feed->gathered += count;
    }
    return feed->panel + first;
}
