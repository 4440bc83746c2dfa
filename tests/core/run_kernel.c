/* Runs one kernel without Python, so that another processor's build can be checked under an emulator.
 *
 * run_kernel KERNEL LAYOUT ROWS COLUMNS RANK... reads dense X, the side and the other side from standard
 * input. It writes the side's shape of results and then one total, all in the table's floating type.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#if HD_SINGLE
typedef float real;
#else
typedef double real;
#endif

extern const hd_table table;

static void *zeroed(size_t bytes)
{
    bytes = (bytes + HD_SLACK_BYTES + HD_ALIGNMENT) / HD_ALIGNMENT * HD_ALIGNMENT;
    return memset(aligned_alloc(HD_ALIGNMENT, bytes), 0, bytes);
}

static real *input(size_t count)
{
    real *values = zeroed(count * sizeof(real));
    if (fread(values, sizeof(real), count, stdin) != count) exit(2);
    return values;
}

static void *run(hd_kernel kernel, hd_job job, size_t result_count, void *totals)
{
    job.result = zeroed(result_count * sizeof(real));
    kernel.run(&job, 0, job.X.rows, zeroed(kernel.scratch_bytes(&job)), totals);
    return job.result;
}

static void make_csr(hd_matrix *X, hd_layout layout)
{
    const real *dense = X->values.data;
    int64_t *indptr = zeroed((X->rows + 1) * sizeof(int64_t)), count = 0;
    int32_t *indices = zeroed(X->rows * X->cols * sizeof(int32_t));
    real *values = zeroed(X->rows * X->cols * sizeof(real));
    for (int64_t i = 0; i < X->rows; indptr[++i] = count)
        for (int64_t j = 0; j < X->cols; j++)
            if (dense[i * X->cols + j] != 0) indices[count] = j, values[count++] = dense[i * X->cols + j];
    *X = (hd_matrix){layout, X->rows, X->cols, {values, 1}, .indptr = indptr, .indices = indices, .base_weight = layout == HD_SPARSE};
}

static void add_gram_and_groups(hd_job *job)
{
    hd_job columns = *job;
    int64_t height = job->split.gram_shape[0], width = job->split.gram_shape[1];
    double *T = zeroed(height * width * sizeof(double));
    real *gram = zeroed(height * width * sizeof(real)), *transposed = zeroed(height * width * sizeof(real));
    columns.X.rows = job->X.cols;
    columns.side = job->other;
    run(table.gram, columns, 0, T);
    for (int64_t k = 0; k < height * width; k++) gram[k] = transposed[k % width * height + k / width] = T[k];
    job->gram = gram;
    job->gram_t = transposed;
    job->grouped = run(table.group, columns, job->X.cols * (job->split.groups[0] + job->split.groups[1]), NULL);
}

int main(int count, char **words)
{
    const char *name = words[1], *layout = words[2];
    int64_t m = atoi(words[3]), n = atoi(words[4]);
    int ranks[HD_MOST_FACTORS];
    for (int k = 5; k < count; k++) ranks[k - 5] = atoi(words[k]);
    hd_job job = {.ridge = 20, .sweep.repeats = 1};
    if (!strcmp(name, "flow")) job.descent = (hd_descent){.steps = 1, .length = 1e-4};
    hd_set_split(&job.split, count - 5, ranks, table.vector_length);
    int64_t width = job.split.width;
    job.X = (hd_matrix){HD_DENSE, m, n, {input(m * n), 1, HD_SINGLE ? HD_F32 : HD_F64, n, 1}};
    job.side = input(m * width);
    job.other = input(n * width);

    if (!strcmp(layout, "sparse") || !strcmp(layout, "observed")) make_csr(&job.X, layout[0] == 's' ? HD_SPARSE : HD_WEIGHTED_SPARSE);
    if (!strcmp(layout, "dense")) {
        job.X.packed = HD_PACKING_CYCLE;
        job.X.panels = run(table.pack, job, (m + table.tile_rows) * n, NULL);
    }
    if (!strcmp(layout, "sparse") || !strcmp(layout, "dense")) add_gram_and_groups(&job);

    double *totals = zeroed(HD_ALIGNMENT + n * (width + count * table.vector_length) * sizeof(real));
    hd_kernel kernel = !strcmp(name, "alternate") ? table.alternate
                       : !strcmp(name, "gradient") ? table.gradient
                       : !strcmp(name, "residual") ? table.residual
                       : !strcmp(name, "multiply") ? table.multiply
                                                   : table.flow;
    fwrite(run(kernel, job, m * width, totals), sizeof(real), m * width, stdout);
    fwrite(&(real){totals[0]}, sizeof(real), 1, stdout);
    return 0;
}
