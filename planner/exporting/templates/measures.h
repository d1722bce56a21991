/* Measurements of the path, and the test of a solution. They share no code with the Newton step. */

/* Run one of the model's recursions along the path. Its findings end in the last node's column. */
#define ALONG_PATH(function, found, ...)                                                           \
    EACH(k, N)                                                                                     \
    function(found + k, __VA_ARGS__, point + U + k, point + Y + k, p, q + k, found + k + 1)

/* For each variable: its bounds, the steepest slope of an angle or an exponent in it, the cost's
 * slope and curvature, and its bounds at the end.
 */
typedef struct {
    double high[NV], low[NV], waves[NV], slope[NV], curvature[NV], end_high[NV], end_low[NV];
} Limits;

/* What changes when each variable moves by its size. `excess` is the worst relative violation. */
typedef struct {
    double cost, first_order, second_order, along_path, excess;
    double rows[ALL_ROWS + 1], violations[ALL_ROWS + 1];
} Variation;

/* Of the Lagrangian: what moving by the sizes could gain, and the terms of the constraints. */
typedef struct {
    double gain, slackness, violation, defect;
} Stationarity;

typedef struct {
    double cost, variation, extent;
    int is_feasible, is_optimal;
} Examination;

static double spans[NV]; /* the last sizes, without their floor */

static double span(int i) { return FREE_TIME && i == NX - 1 ? 0 : spans[i]; }

static void fill(double *values, int count, double value)
{
    EACH(i, count) values[i] = value;
}

/* The range of each state and the magnitude of each control. `sizes` brings their floor. */
static void measure_sizes(double *sizes)
{
    static double found[TABLE(2 * NV)];
    EACH(i, 2 * NV) AT(found, i, 0) = -INFINITY;
    ALONG_PATH(model_extent, found, point + X + k);
    model_sizes(found + N, sizes, sizes, spans);
}

static Limits measure_limits(void)
{
    static double found[TABLE(7 * NV)];
    Limits limits;
    EACH(i, 2 * NV) AT(found, i, 0) = -INFINITY;
    ALONG_PATH(model_limits, found, point + X + k);
    EACH(i, NV) {
        const double *entry = &AT(found, i, N);
        limits.high[i] = entry[0], limits.low[i] = -AT(entry, NV, 0);
        limits.waves[i] = AT(entry, 2 * NV, 0);
        limits.slope[i] = AT(entry, 3 * NV, 0), limits.curvature[i] = AT(entry, 4 * NV, 0);
        limits.end_high[i] = AT(entry, 5 * NV, 0), limits.end_low[i] = -AT(entry, 6 * NV, 0);
    }
    return limits;
}

/* How far a push on the controls moves each state, and the sum of its defects. */
static void measure_response(const double *push, double *moves, double *defects)
{
    static double found[TABLE(3 * NX)];
    ALONG_PATH(model_response, found, push, PUSH_PATTERN[k], point + X + k);
    EACH(i, NX) moves[i] = AT(found, NX + i, N), defects[i] = AT(found, 2 * NX + i, N);
}

static Variation measure_variation(const double *sizes)
{
    static double found[TABLE(5 + 2 * ALL_ROWS)];
    const double *last = found + N;
    ALONG_PATH(model_variation, found, sizes, spans, point + X + k);
    Variation v = {last[0], AT(last, 1, 0), AT(last, 2, 0), AT(last, 3, 0), AT(last, 4, 0), {0},
                   {0}};
    EACH(i, ALL_ROWS)
        v.rows[i] = AT(last, 5 + i, 0), v.violations[i] = AT(last, 5 + ALL_ROWS + i, 0);
    return v;
}

static Stationarity measure_stationarity(const double *sizes, double weight, double lambda)
{
    static double found[TABLE(4 + NX)];
    const double weights[] = {weight, lambda};
    ALONG_PATH(model_stationarity, found, sizes, weights, point + COSTATE + k, point + MU + k,
               point + END_MU, point + X + k);
    return (Stationarity){AT(found, 0, N), AT(found, 1, N), AT(found, 2, N), AT(found, 3, N)};
}

/* Is the point a Kuhn-Tucker point? Violations are set against each row's change over the path's
 * range, and what is left to gain against the cost's. `sizes` brings the least ranges.
 */
static Examination examine_with(double *sizes, double weight, double curvature)
{
    measure_sizes(sizes);
    const Variation seen = measure_variation(sizes);
    const Stationarity left = measure_stationarity(sizes, weight, 1);
    const double gain = (left.gain + ACCEPTANCE_SLACKNESS * left.slackness) / weight;
    Examination found = {seen.cost, 0, 0, 0, 0};
    found.variation = seen.along_path + curvature * (seen.first_order + seen.second_order);
    EACH(i, NV) found.extent = fmax(found.extent, span(i));
    found.is_feasible = seen.excess <= ACCEPTANCE_FEASIBILITY &&
                        left.defect <= ACCEPTANCE_FEASIBILITY && isfinite(left.slackness);
    found.is_optimal = found.is_feasible && isfinite(seen.cost) &&
                       (gain <= ACCEPTANCE_OPTIMALITY * found.variation || !found.variation);
    return found;
}

static Examination examine(double least_size, double curvature)
{
    double sizes[NV];
    fill(sizes, NV, least_size);
    return examine_with(sizes, cost_weight, curvature);
}

/* Farkas's lemma: do the multipliers weigh the rows into a violation that no move could mend? */
static int shows_conflict(double lambda)
{
    double sizes[NV];
    fill(sizes, NV, 1);
    measure_sizes(sizes);
    const double excess = measure_variation(sizes).excess;
    const Stationarity left = measure_stationarity(sizes, 0, lambda);
    return ALL_ROWS > 0 && fmax(excess, left.defect) > ACCEPTANCE_FEASIBILITY &&
           left.violation > ACCEPTANCE_CONFLICT * left.gain;
}
