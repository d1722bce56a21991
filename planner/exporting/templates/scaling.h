/* Typical sizes for the variables, the rows and the cost. The point is held in those units. */

typedef struct {
    double variables[NV], rows[ALL_ROWS + 1], cost;
} Scales;

/* The states' moves under a push, and by what factors it falls short in one window: of its easiest
 * and its hardest job of mending a row or a defect, and of reaching the least cost.
 */
typedef struct {
    double moves[NX], jobs[NX + ALL_ROWS], easiest, hardest, cheapest;
} Probe;

static Scales units, scales, at_guess;

static int is_size(double size) { return size > 0 && size < INFINITY; }
static double positive(double size) { return is_size(size) ? size : 1; }

static int is_plausible(double size)
{
    return 1 / SCALING_PLAUSIBLE < size && size < SCALING_PLAUSIBLE;
}

/* Take the point to be in these scales. */
static void use_scales(Scales given)
{
    scales = given;
    EACH(i, NV) p[SCALES_AT + i] = scales.variables[i];
    EACH(i, NX) p[SCALES_AT + NV + i] = 1 / scales.variables[i];
    EACH(i, ALL_ROWS) p[SCALES_AT + NV + NX + i] = 1 / scales.rows[i];
    cost_weight = units.cost / scales.cost;
}

/* Keep the point, in other scales. */
static void rescale(Scales to)
{
    const double weight = scales.cost / to.cost;
    EACH(i, NV) {
        const double ratio = scales.variables[i] / to.variables[i];
        EACH(k, NODES) AT(point + X, i, k) *= ratio;
        if (i < NX)
            EACH(k, N) AT(point + COSTATE, i, k) *= weight / ratio;
    }
    EACH(i, ROWS)
        EACH(k, N) AT(point + MU, i, k) *= weight * to.rows[i] / scales.rows[i];
    EACH(i, END_ROWS) point[END_MU + i] *= weight * to.rows[ROWS + i] / scales.rows[ROWS + i];
    use_scales(to);
}

/* The push is `share` of the controls' `sizes`. */
static Probe probe(const double *sizes, double share)
{
    Probe found = {.easiest = INFINITY};
    double moves[NV], defects[NX];
    EACH(j, NU) moves[NX + j] = share * sizes[j];
    measure_response(moves + NX, moves, defects);
    const Variation seen = measure_variation(moves);
    EACH(i, NX) {
        found.jobs[i] = defects[i] / moves[i];
        found.moves[i] = larger(moves[i], defects[i] * (SCALING_PUSH / SCALING_WINDOWS));
    }
    EACH(i, ALL_ROWS) found.jobs[NX + i] = seen.violations[i] / seen.rows[i];
    EACH(i, NX + ALL_ROWS)
        if (is_size(found.jobs[i])) {
            found.easiest = fmin(found.easiest, found.jobs[i]);
            found.hardest = fmax(found.hardest, found.jobs[i]);
        }
    found.cheapest = seen.second_order > 0 ? seen.first_order / (2 * seen.second_order) : 0;
    return found;
}

/* The largest sizes that bounds, angles and exponents allow. */
static void find_caps(const Limits *limits, double *caps)
{
    EACH(i, NV) {
        const double width = (limits->high[i] - limits->low[i]) / (i < NX ? 1 : 2);
        caps[i] = smaller(width > 0 ? width : INFINITY, SCALING_WAVE / limits->waves[i]);
    }
}

/* The size at which control j does its work, or 0 if it has none. */
static double needed_size(int j, double cap)
{
    double size = cap < INFINITY ? cap : 1, direction[NU] = {0};
    direction[j] = 1;
    EACH(search, SCALING_SEARCHES) {
        const double before = size, push = SCALING_PUSH * SCALING_PUSH * size;
        const Probe found = probe(direction, push);
        const double cheap = SCALING_LEVER * push * found.cheapest;
        double least = 0, most = 0;
        EACH(i, NX + ALL_ROWS) {
            const double job = SCALING_LEVER * push * found.jobs[i];
            if (is_plausible(job)) least = least ? fmin(least, job) : job, most = fmax(most, job);
        }
        /* Where others can help, a weak effect on some row must not swell it. */
        size = cap == INFINITY && NU > 1 ? fmax(least, most / SCALING_SPREAD) : most;
        size = fmax(size, is_plausible(cheap) ? cheap : 0);
        if (!size || size > cap || fabs(size - before) <= 1e-3 * fmax(size, before)) break;
    }
    return size;
}

/* A control's bounds give its size, unless they are absent or far beyond what it needs. */
static Probe size_controls(const double *given, const double *caps, const double *guess,
                           double *sizes)
{
    double loose = SCALING_LOOSE * SCALING_LOOSE;
    EACH(j, NU) sizes[j] = isnan(given[j]) ? caps[j] : given[j];
    if (largest(sizes, NU) < INFINITY) {
        const Probe found = probe(sizes, SCALING_PUSH);
        const double share = SCALING_LEVER * SCALING_PUSH;
        if (SCALING_LOOSE * share * larger(found.cheapest, found.hardest) < 1)
            loose = SCALING_LOOSE;
        else if (NU == 1 || loose * share * found.easiest > 1)
            return found;
    }
    EACH(j, NU)
        if (isnan(given[j])) {
            const double needed = fmax(needed_size(j, sizes[j]), guess[j]);
            if (0 < loose * needed && loose * needed < sizes[j])
                sizes[j] = needed;
            else if (sizes[j] == INFINITY)
                sizes[j] = 1;
        }
    return probe(sizes, SCALING_PUSH);
}

/* An added state or a helper has the units of another variable, or of its rows. */
static void size_added(double *sizes)
{
    EACH(pass, 2) {
        const Variation seen = measure_variation(sizes);
        double sources[NV + ALL_ROWS];
        EACH(i, NV) sources[i] = sizes[i];
        EACH(i, ALL_ROWS) sources[NV + i] = seen.rows[i];
        EACH(i, LIKE_COUNT) sizes[LIKE[i][0]] = 0;
        EACH(i, LIKE_COUNT) sizes[LIKE[i][0]] = larger(sizes[LIKE[i][0]], sources[LIKE[i][1]]);
    }
    EACH(i, NV) sizes[i] = positive(sizes[i]);
}

/* Scales for the point, which must be in the user's units. `given` sizes are NaN if they are open.
 */
static Scales estimate(const double *given)
{
    const Limits limits = measure_limits();
    double guess[NV] = {0}, caps[NV], *const sizes = at_guess.variables;
    measure_sizes(guess);
    find_caps(&limits, caps);
    const Probe found = size_controls(given + NX, caps + NX, guess + NX, sizes + NX);
    const double windows =
        fmin(fmax(sqrt(SCALING_PUSH * found.hardest), SCALING_CARRY), SCALING_WINDOWS);

    /* A state moves as far as the guess and the end make it, or as the controls and the cost may.
     */
    EACH(i, NX) {
        const double last = AT(point + X, i, N), bend = limits.curvature[i];
        const double certain =
            fmax(guess[i], fmax(limits.end_low[i] - last, last - limits.end_high[i]));
        const double likely = fmax(found.moves[i] * (windows / SCALING_PUSH),
                                   bend > 0 ? fabs(limits.slope[i] / bend) : 0);
        sizes[i] = larger(certain, smaller(likely, caps[i]));
        if (!is_size(sizes[i])) sizes[i] = smaller(positive(fabs(last)), caps[i]);
        if (!isnan(given[i])) sizes[i] = given[i];
    }
    if (LIKE_COUNT) size_added(sizes);

    Variation seen = measure_variation(sizes);
    double cost = seen.first_order + seen.second_order;
    EACH(i, ALL_ROWS) at_guess.rows[i] = positive(seen.rows[i]);
    if (SLACK_COUNT) { /* a heavy penalty that is seldom paid must not drown the other terms */
        double hard[NV];
        COPY(hard, sizes);
        EACH(i, SLACK_COUNT) hard[SLACKS[i]] = 0;
        seen = measure_variation(hard);
        const double rest = SCALING_PENALTIES * (seen.first_order + seen.second_order);
        if (rest && rest < cost) cost = rest;
    }
    at_guess.cost = positive(cost);
    Scales estimated = at_guess;
    if (!isnan(COST_SCALE)) estimated.cost = COST_SCALE * units.cost;
    return estimated;
}

/* Keep the point, in scales that are estimated as if it were a guess. No size shrinks. */
static void adapt_scales(void)
{
    Scales sizes = scales;
    rescale(units);
    const Scales fresh = estimate(GIVEN_SIZES);
    EACH(i, NV) {
        const double grown = larger(sizes.variables[i], fresh.variables[i]);
        sizes.variables[i] = isnan(GIVEN_SIZES[i]) ? grown : GIVEN_SIZES[i];
    }
    rescale(estimate(sizes.variables));
}

/* Those of the path itself. */
static Scales refined_scales(Examination found)
{
    Scales refined = scales;
    double sizes[NV];
    fill(sizes, NV, ACCEPTANCE_LEAST_SIZE * fmin(fmax(found.extent, ACCEPTANCE_SHRINKAGE), 1));
    measure_sizes(sizes);
    EACH(i, NV) sizes[i] = positive(sizes[i]), refined.variables[i] *= sizes[i];
    const Variation seen = measure_variation(sizes);
    const double cost =
        seen.along_path + ACCEPTANCE_CURVATURE * (seen.first_order + seen.second_order);
    EACH(i, ALL_ROWS) refined.rows[i] *= positive(seen.rows[i]);
    if (is_size(cost)) refined.cost = cost;
    return refined;
}
