/* Moving rows into lanes and back. */

#if HD_AVX2 && HD_SINGLE
enum { SQUARE = 8 };

INLINE void transpose_square(const real *from, int64_t from_step, real *to, int64_t to_step)
{
    UNROLL for (int half = 0; half < 8; half += 4) {
        __m256 x[4];
        UNROLL for (int i = 0; i < 4; i++)
            x[i] = _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(from + i * from_step + half)),
                                        _mm_loadu_ps(from + (i + 4) * from_step + half), 1);
        __m256 low01 = _mm256_unpacklo_ps(x[0], x[1]), high01 = _mm256_unpackhi_ps(x[0], x[1]);
        __m256 low23 = _mm256_unpacklo_ps(x[2], x[3]), high23 = _mm256_unpackhi_ps(x[2], x[3]);
        _mm256_storeu_ps(to + half * to_step, _mm256_shuffle_ps(low01, low23, 0x44));
        _mm256_storeu_ps(to + (half + 1) * to_step, _mm256_shuffle_ps(low01, low23, 0xee));
        _mm256_storeu_ps(to + (half + 2) * to_step, _mm256_shuffle_ps(high01, high23, 0x44));
        _mm256_storeu_ps(to + (half + 3) * to_step, _mm256_shuffle_ps(high01, high23, 0xee));
    }
}
#elif HD_AVX2
enum { SQUARE = 4 };

INLINE void transpose_square(const real *from, int64_t from_step, real *to, int64_t to_step)
{
    UNROLL for (int half = 0; half < 4; half += 2) {
        __m256d x[2];
        UNROLL for (int i = 0; i < 2; i++)
            x[i] = _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(from + i * from_step + half)),
                                        _mm_loadu_pd(from + (i + 2) * from_step + half), 1);
        _mm256_storeu_pd(to + half * to_step, _mm256_unpacklo_pd(x[0], x[1]));
        _mm256_storeu_pd(to + (half + 1) * to_step, _mm256_unpackhi_pd(x[0], x[1]));
    }
}
#else
enum { SQUARE = 4 };

INLINE void transpose_square(const real *restrict from, int64_t from_step, real *restrict to,
                             int64_t to_step)
{
    UNROLL for (int j = 0; j < SQUARE; j++)
        UNROLL for (int i = 0; i < SQUARE; i++) to[j * to_step + i] = from[i * from_step + j];
}
#endif

static void transpose(int64_t rows, int64_t cols, const real *from, int64_t from_step, real *to,
                      int64_t to_step)
{
    if (rows < SQUARE || cols < SQUARE) {
        for (int64_t i = 0; i < rows; i++)
            for (int64_t j = 0; j < cols; j++) to[j * to_step + i] = from[i * from_step + j];
        return;
    }
    /* The last square of each axis steps back to fit, and writes some entries twice. */
    for (int64_t row = 0; row < rows; row += SQUARE)
        for (int64_t col = 0; col < cols; col += SQUARE) {
            int64_t i = smaller(row, rows - SQUARE), j = smaller(col, cols - SQUARE);
            transpose_square(from + i * from_step + j, from_step, to + j * to_step + i, to_step);
        }
}

/* The tile of `matrix` that starts at `row`; lanes from `end` on are zero. */
static void load_tile(const void *matrix, int64_t width, int64_t row, int64_t end, lanes *to)
{
    if (end - row < TILE) memset(to, 0, width * sizeof(lanes));
    transpose(smaller(TILE, end - row), width, (const real *)matrix + row * width, width, (real *)to, TILE);
}

static void store_tile(void *matrix, int64_t width, int64_t row, int64_t end, const lanes *from)
{
    transpose(width, smaller(TILE, end - row), (const real *)from, TILE, (real *)matrix + row * width, width);
}
