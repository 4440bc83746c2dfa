/* The kernel table: all that Cython sees of the C code.
 *
 * kernels.c is compiled once per instruction set and precision, so arrays are void * here and hold
 * the table's floating type. All are in C order.
 *
 * A "side" is the factors that share rows, stored joined: row i is [u_i1, ..., u_ip]. Its "packed Gram
 * tensor" is T = sum_i s(u_i1) x ... x s(u_ip), where s(u) lists the products u_a u_c with a <= c.
 */
#ifndef HD_KERNELS_H
#define HD_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#include "split.h"

/* The sparse kernels load whole vectors from `other` and `grouped`, so this many zero bytes must follow. */
#define HD_SLACK_BYTES 192
#define HD_ALIGNMENT 64
/* The tiles without a packed copy are spread evenly, so that each thread gets its share of them. */
#define HD_PACKING_CYCLE 16
#define HD_MOST_TERMS 16

typedef enum {
    HD_SPARSE,   /* CSR; unstored entries are zero */
    HD_OBSERVED, /* CSR; unstored entries are unknown */
    HD_DENSE,    /* where its owner keeps it, in any element type; some tiles of rows may have packed copies */
    HD_PRODUCTS  /* values holds X (V1 . ... . Vp) in place of X */
} hd_layout;

typedef enum {
    HD_F64, HD_F32, HD_F16, HD_I8, HD_I16, HD_I32, HD_I64, HD_U8, HD_U16, HD_U32, HD_U64, HD_BOOL
} hd_element;

typedef struct {
    hd_layout layout;
    int64_t rows, cols;
    const void *values;
    const int64_t *indptr;
    const int32_t *indices;
    double scale;               /* multiplies the values, which spares a normalised copy */
    hd_element element;         /* of HD_DENSE, as are the rest */
    int64_t row_step, col_step; /* in elements */
    int packed;                 /* the first so many tiles of each cycle have copies */
    const void *panels;         /* those, scaled and zero padded, as [tile][column][row % tile_rows] */
} hd_matrix;

/* Writes the leading singular vectors of A (r1 x r2, destroyed), each times sqrt(sigma). */
typedef void (*hd_rank_one)(int r1, int r2, double *A, double *u, double *v, double *work);
#define HD_RANK_ONE_WORK(r1, r2) (2 * (size_t)(r1) * (r2) + 8 * ((size_t)(r1) + (r2)))

/* Matrices of one shape. */
typedef struct {
    int64_t width;
    int n_terms, n_probes;
    const void *terms[HD_MOST_TERMS], *probes[HD_MOST_TERMS];
    double weights[HD_MOST_TERMS];
} hd_combination;

/* One pass over the rows of X. Each kernel below names the fields that it reads. */
typedef struct {
    hd_matrix X;
    hd_split split;
    const void *side;    /* the factors of X's rows */
    const void *other;   /* the factors of X's columns */
    const void *grouped; /* other, multiplied out into its two groups; NULL to do without X (V1 . ... . Vp) */
    const void *gram;    /* packed Gram tensor of other; NULL to sum normal matrices over the entries */
    const void *gram_t;  /* its transpose, as a matrix */
    void *result;
    int which; /* a factor */
    int repeats;
    int sums_entries;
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
    /* side -> totals: the packed Gram tensor, in double. */
    hd_kernel gram;
    /* side -> result, multiplied out into its two groups. */
    hd_kernel group;
    /* HD_DENSE -> result, the panels of its packed tiles. */
    hd_kernel pack;
    /* `repeats` rounds of exact solves, one a factor -> result, balanced; ahead = result + step (result -
     * previous) and row_values where not NULL. Totals: loss - |X|^2 + ridge |W|^2, then |W|^2. If sums_entries, on
     * dense X, the first is the loss itself, summed entry by entry. */
    hd_kernel alternate;
    /* side -> result, with factors of equal length in each row. */
    hd_kernel balance;
    /* One exact solve for factor `which` -> result. */
    hd_kernel solve;
    /* Factor `which`, times the row scales in `previous`, is solved for and rounded to integers up to `step`
     * times `units` -> result, and the new scales -> row_values. If `repeats`, it may stay as it is. */
    hd_kernel round;
    /* One factor. Each row's Gaussian posterior: its mean -> result, its packed second moment -> ahead. */
    hd_kernel posterior;
    /* One factor, CSR. result = the model at each stored entry. */
    hd_kernel sample;
    /* Two factors only, as are the next two. `repeats` manBCD steps of length `step` -> result. Where units is not NULL, they are the steps of
     * side times units and other over units, column by column. */
    hd_kernel flow;
    /* `repeats` projBCD steps -> result. Here gram is the full r1 r2 x r1 r2 matrix. */
    hd_kernel projected_descent;
    /* Nearest rank-one matrix to each row of HD_PRODUCTS -> result; side is a guess, or NULL. */
    hd_kernel project;
    /* result = X other, with split.width columns. */
    hd_kernel multiply;
    /* result = X (V1 . ... . Vp). Unknown entries count as zero. */
    hd_kernel multiply_face_split;
    /* HD_SPARSE. Total: the sum of x model. */
    hd_kernel overlap;
    /* Total over the stored entries: (x - model)^2. */
    hd_kernel residual;
    /* Dense X. result = gradient of loss / 2 in side. Totals: the loss in the first HD_ALIGNMENT
     * bytes, then the gradient in other, each factor's rows padded to whole vectors. */
    hd_kernel gradient;
    /* result += gradient of ridge |W|^2 / 2 in side. Total: |W|^2. */
    hd_kernel ridge_gradient;
    /* Factorise each row's normal matrices, damped by `step` and `ridge` -> result. */
    hd_kernel factor_blocks;
    /* result = step blocks^-1 side. */
    hd_kernel solve_blocks;
    /* result = step D blocks D side, for one square matrix; D repeats the row's units, one a factor. */
    hd_kernel solve_shared;
    /* blocks is an hd_combination. Its weighted sum -> result unless NULL. Totals: the sum's inner products with
     * the probes. */
    hd_kernel combine;
} hd_table;

/* Instruction sets in this build, slowest first. */
int hd_set_count(void);
const char *hd_set_name(int index);
int hd_set_supported(int index);
const hd_table *hd_set_table(int index, int single_precision);

#endif
