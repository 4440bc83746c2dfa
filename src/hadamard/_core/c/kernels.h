/* The kernel table: all that Cython sees of the C code.
 *
 * kernels.c is compiled once per instruction set and precision, so arrays are void * here and hold
 * the table's floating type. All are in C order.
 *
 * A "side" is the pair of factors that share rows, stored joined: row i is [u_i, v_i], r1 + r2 long.
 * The "packed Gram matrix" of a side is T = S(U)' S(V), where row i of S(U) lists u_ia u_ic, a <= c.
 */
#ifndef HD_KERNELS_H
#define HD_KERNELS_H

#include <stddef.h>
#include <stdint.h>

/* The sparse kernels load whole vectors from `other`, so this many zero bytes must follow it. */
#define HD_SLACK_BYTES 192
#define HD_ALIGNMENT 64

typedef enum {
    HD_SPARSE,   /* CSR; unstored entries are zero */
    HD_OBSERVED, /* CSR; unstored entries are unknown */
    HD_PANELS,   /* dense, as values[row / tile_rows][column][row % tile_rows], zero padded */
    HD_PRODUCTS  /* values holds X (V1 . V2), rows x r1 r2, in place of X */
} hd_layout;

typedef struct {
    hd_layout layout;
    int64_t rows, cols;
    const void *values;
    const int64_t *indptr;
    const int32_t *indices;
    double scale; /* multiplies CSR values, which spares a normalised copy of them */
} hd_matrix;

/* Writes the leading singular vectors of A (r1 x r2, destroyed), each times sqrt(sigma). */
typedef void (*hd_rank_one)(int r1, int r2, double *A, double *u, double *v, double *work);
#define HD_RANK_ONE_WORK(r1, r2) (2 * (size_t)(r1) * (r2) + 8 * ((size_t)(r1) + (r2)))

/* One pass over the rows of X. Each kernel below names the fields that it reads. */
typedef struct {
    hd_matrix X;
    int r1, r2;
    const void *side;   /* the factors of X's rows */
    const void *other;  /* the factors of X's columns */
    const void *gram;   /* packed Gram matrix of other */
    const void *gram_t; /* its transpose */
    void *result;
    int repeats;
    double ridge;
    double step;
    const void *previous;
    void *ahead;
    void *row_values;
    const void *blocks;
    const void *units;
    hd_rank_one rank_one;
} hd_job;

/* Handles rows [begin, end), begin a multiple of tile_rows. Adds to `totals`, which no other
 * running call shares. */
typedef void (*hd_row_function)(const hd_job *job, int64_t begin, int64_t end, void *scratch,
                                void *totals);

typedef struct {
    hd_row_function run;
    size_t (*scratch_bytes)(const hd_job *job);
} hd_kernel;

typedef struct {
    int vector_length, tile_rows;
    /* side -> totals: the packed Gram matrix, in double. */
    hd_kernel gram;
    /* `repeats` exact solves for u then v -> result, balanced; ahead = result + step (result -
     * previous) and row_values where not NULL. Totals: loss - |X|^2 + ridge |W|^2, then |W|^2. */
    hd_kernel alternate;
    /* side -> result, with |u| = |v| in each row. */
    hd_kernel balance;
    /* One exact solve for u, or for v -> result. */
    hd_kernel solve_first, solve_second;
    /* `repeats` manBCD steps of length `step` -> result. Where units is not NULL, they are the steps of
     * side times units and other over units, column by column. */
    hd_kernel flow;
    /* `repeats` projBCD steps -> result. Here gram is the full r1 r2 x r1 r2 matrix. */
    hd_kernel projected_descent;
    /* Nearest rank-one matrix to each row of HD_PRODUCTS -> result; side is a guess, or NULL. */
    hd_kernel project;
    /* result = X other, with r1 + r2 columns. */
    hd_kernel multiply;
    /* result = X (V1 . V2). Unknown entries count as zero. */
    hd_kernel multiply_face_split;
    /* HD_SPARSE. Total: the sum of x model. */
    hd_kernel overlap;
    /* Total over the stored entries: (x - model)^2. */
    hd_kernel residual;
    /* HD_PANELS. result = gradient of loss / 2 in side. Totals: the loss in the first HD_ALIGNMENT
     * bytes, then the gradient in other, each factor's rows padded to whole vectors. */
    hd_kernel gradient;
    /* Factorise each row's two normal matrices, damped by `step` and `ridge` -> result. */
    hd_kernel factor_blocks;
    /* result = step blocks^-1 side. */
    hd_kernel solve_blocks;
} hd_table;

/* Instruction sets in this build, slowest first. */
int hd_set_count(void);
const char *hd_set_name(int index);
int hd_set_supported(int index);
const hd_table *hd_set_table(int index, int single_precision);

#endif
