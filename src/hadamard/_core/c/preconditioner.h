/* The preconditioners of L-BFGS. The first is each row's normal matrices, factorised once and then applied many times. */

static void factor_block_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    row_problem p = new_row_problem(job, 1, &(arena){scratch, 0});
    lanes *N = (lanes *)job->result + begin / TILE * all_pairs(&job->split);
    for (int64_t row = begin; row < end; row += TILE) {
        open_tile(&p, row, end);
        for (int which = 0; which < job->split.count; N += job->split.pairs[which++]) {
            form_equations(&p, which, 0, N, NULL);
            adjust_diagonal(job->split.ranks[which], N, 1 + job->preconditioner.damping, ridge_on(&p, which));
            factorise(job->split.ranks[which], N, p.work);
        }
    }
}

static void solve_block_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    const hd_split *split = &job->split;
    const lanes *N = (const lanes *)job->preconditioner.inverse + begin / TILE * all_pairs(split);
    lanes *x = scratch;
    for (int64_t row = begin; row < end; row += TILE) {
        load_tile(job->side, split->width, row, end, x);
        for (int k = 0; k < split->count; N += split->pairs[k++]) substitute(split->ranks[k], N, x + split->offsets[k]);
        rescale(split->width, x, splat(job->preconditioner.scale));
        store_tile(job->result, split->width, row, end, x);
    }
}

/* At large ranks all rows share one matrix, scaled for each row and factor: result = scale D M D side. */
static size_t shared_bytes(const hd_job *job) { return (size_t)(2 * job->split.width + job->split.count) * sizeof(lanes); }

static void apply_scales(const hd_split *split, const lanes *scales, real times_all, lanes *x)
{
    for (int k = 0; k < split->count; k++) rescale(split->ranks[k], x + split->offsets[k], times(times_all, scales[k]));
}

static void solve_shared_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    const hd_split *split = &job->split;
    lanes *x = scratch, *y = x + split->width, *scales = y + split->width;
    for (int64_t row = begin; row < end; row += TILE) {
        load_tile(job->side, split->width, row, end, x);
        load_tile(job->preconditioner.row_scales, split->count, row, end, scales);
        apply_scales(split, scales, 1, x);
        lane_product(split->width, split->width, (strided){job->preconditioner.inverse, split->width, 1}, x, y, OVERWRITE);
        apply_scales(split, scales, job->preconditioner.scale, y);
        store_tile(job->result, split->width, row, end, y);
    }
}
