/* manBCD: an explicit step of the gradient flow on each row's rank-one manifold.
 *
 * The step needs the gradient G = (W H'H - X H)_i only through G v = N(v) u - B v and its twin
 * G' u, so the packed Gram matrix serves. `descent` holds their negatives.
 */

enum { FIRST, SECOND };

static void flow_step(int r1, int r2, real length, const lanes *descent, lanes *x)
{
    lanes one = splat(1), squared[2] = {dot(r1, x, x), dot(r2, x + r1, x + r1)};
    lanes rho = root(mul(squared[FIRST], squared[SECOND])), alive = splat(1e-15);
    lanes rate = divide(times(-1, dot(r1, x, descent)), mul(rho, rho)); /* theta / rho */
    /* Shorten the step where it would take the row through zero. */
    lanes h = if_above(times(length, rate), splat(0.95), divide(splat(0.95), rate), splat(length));
    lanes omega = root(sub_product(one, rate, h)), keep = divide(one, omega);
    for (int which = FIRST; which <= SECOND; which++) {
        lanes move = divide(mul(h, keep), squared[1 - which]);
        for (int a = which ? r1 : 0; a < (which ? r1 + r2 : r1); a++)
            x[a] = if_above(rho, alive, add_product(mul(keep, x[a]), move, descent[a]), x[a]);
    }
}

static void change_units(const hd_job *job, lanes *x, int inverse)
{
    const real *units = job->descent.units;
    for (int a = 0; units && a < job->split.width; a++) x[a] = times(inverse ? 1 / units[a] : units[a], x[a]);
}

static size_t flow_bytes(const hd_job *job) { return bytes_for_passes(job, passes_for(job, job->descent.steps)); }

static void flow_rows(const hd_job *job, int64_t begin, int64_t end, void *scratch, void *totals)
{
    row_problem p = new_row_problem(job, passes_for(job, job->descent.steps), &(arena){scratch, 0});
    for (int64_t row = begin; row < end; row += TILE) {
        open_tile(&p, row, end);
        for (int repeat = 0; repeat < job->descent.steps; repeat++) {
            for (int which = FIRST; which <= SECOND; which++) {
                unknown k = unknown_of(job, which);
                form_equations(&p, which, 1, p.N, p.b + k.offset);
                subtract_symmetric_product(k.rank, p.N, p.x + k.offset, p.b + k.offset);
            }
            /* The gradient in x * units is the gradient in x over units. */
            change_units(job, p.x, 0);
            change_units(job, p.b, 1);
            flow_step(job->split.ranks[FIRST], job->split.ranks[SECOND], job->descent.length, p.b, p.x);
            change_units(job, p.x, 1);
        }
        store_tile(job->result, job->split.width, row, end, p.x);
    }
}
