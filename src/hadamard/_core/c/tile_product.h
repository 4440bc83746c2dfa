/* Small matrix products held in registers. BLAS spends as long packing as multiplying at these sizes. */

/* An operand read one number at a time, so any strides will do. */
typedef struct {
    const real *data;
    int64_t row_step, col_step;
} strided;

enum { OVERWRITE, ACCUMULATE };

/* The heights of tiles two and three vectors wide. AVX-512 has 32 registers, the others 16. */
enum { PAIR_ROWS = HD_VECTOR_BYTES == 64 ? 10 : 6, TRIPLE_ROWS = HD_VECTOR_BYTES == 64 ? 8 : 4 };

INLINE void register_tile(const int rows, const int vectors, int64_t depth, const real *a,
                          int64_t row_step, int64_t col_step, const real *b, int64_t b_step, real *c,
                          int64_t c_step, int mode)
{
    vec sum[12][3];
    UNROLL for (int i = 0; i < rows; i++)
        UNROLL for (int j = 0; j < vectors; j++) sum[i][j] = (vec){0};
    do {
        vec b_row[3];
        UNROLL for (int j = 0; j < vectors; j++) b_row[j] = load(b + j * VL);
        UNROLL for (int i = 0; i < rows; i++)
            UNROLL for (int j = 0; j < vectors; j++) sum[i][j] += a[i * row_step] * b_row[j];
        a += col_step;
        b += b_step;
    } while (--depth);
    if (mode == ACCUMULATE) {
        UNROLL for (int i = 0; i < rows; i++)
            UNROLL for (int j = 0; j < vectors; j++) sum[i][j] += load(c + i * c_step + j * VL);
    }
    UNROLL for (int i = 0; i < rows; i++)
        UNROLL for (int j = 0; j < vectors; j++) store(c + i * c_step + j * VL, sum[i][j]);
}

/* The next tile's height. The last two share evenly: a thin tile cannot hide the FMA latency. */
INLINE int next_height(int64_t left, int most)
{
    return left <= most ? left : left < 2 * most ? (left + 1) / 2 : most;
}

INLINE void column_strip(const int most, const int vectors, int64_t rows, int64_t depth, strided A,
                         const real *b, int64_t b_step, real *c, int64_t c_step, int mode)
{
    while (rows) {
        int height = next_height(rows, most);
        /* Unrolled, this is a switch over tiles of constant size. */
        UNROLL for (int size = most; size; size--)
            if (height == size)
                register_tile(size, vectors, depth, A.data, A.row_step, A.col_step, b, b_step, c, c_step, mode);
        rows -= height;
        A.data += height * A.row_step;
        c += height * c_step;
    }
}

/* C (rows lanes) = A (rows x depth) B (depth lanes). depth >= 1. */
static void lane_product(int64_t rows, int64_t depth, strided A, const lanes *B, lanes *C, int mode)
{
    column_strip(PAIR_ROWS, 2, rows, depth, A, (const real *)B, TILE, (real *)C, TILE, mode);
}

/* lane_product of a constant height, at most FUSED_ROWS. A local C stays in registers for the caller to use. */
enum { FUSED_ROWS = HD_VECTOR_BYTES == 64 ? 8 : 6 };

INLINE void fused_product(const int rows, int64_t depth, const real *a, int64_t row_step, const lanes *B, lanes *C)
{
    register_tile(rows, 2, depth, a, row_step, 1, (const real *)B, TILE, (real *)C, TILE, OVERWRITE);
}

/* C += A B, where a row of B and of C is `vectors` whole vectors. depth >= 1. */
static void add_padded_product(int64_t rows, int64_t vectors, int64_t depth, strided A, const real *b,
                               int64_t b_step, real *c, int64_t c_step)
{
    while (vectors) {
        int width = vectors == 1 ? 1 : vectors == 3 ? 3 : 2;
        if (width == 1) column_strip(12, 1, rows, depth, A, b, b_step, c, c_step, ACCUMULATE);
        if (width == 2) column_strip(PAIR_ROWS, 2, rows, depth, A, b, b_step, c, c_step, ACCUMULATE);
        if (width == 3) column_strip(TRIPLE_ROWS, 3, rows, depth, A, b, b_step, c, c_step, ACCUMULATE);
        vectors -= width;
        b += width * VL;
        c += width * VL;
    }
}
