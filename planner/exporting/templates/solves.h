/* The warm and the cold solve. Each returns 1 if it ends at a minimum that has passed the test. */

static int is_optimal_warm(void) { return examine(1, ACCEPTANCE_RECEDING_CURVATURE).is_optimal; }

/* The test, with one more Newton step if that is needed. */
static int passes_warm(void)
{
    return is_optimal_warm() || (!correct(INFINITY, CORRECTOR_FLATNESS).index && is_optimal_warm());
}

static int solve_warm(void)
{
    relax(RECEDING_WARM_B, RECEDING_WARM_C);
    anchor(RECEDING_WARM_LAMBDA);
    if (correct_warm() == SOLVED && passes_warm()) return 1;
    if (is_exhausted()) return 0;
    adapt_scales(); /* a start that is too far off for the corrector may have outlived them */
    anchor(RECEDING_WARM_LAMBDA);
    return track(RECEDING_WARM_ITERATIONS) == SOLVED && !walk.index && passes_warm();
}

static Examination examine_cold(void)
{
    return examine(ACCEPTANCE_LEAST_SIZE, ACCEPTANCE_CURVATURE);
}

/* A path at rest, or a cost at its floor, can be measured only against the scales of the guess. */
static int has_vanished(Examination found)
{
    double sizes[NV];
    int is_at_rest = 1;
    EACH(i, NV) {
        const double size = at_guess.variables[i] / scales.variables[i];
        is_at_rest &= span(i) < ACCEPTANCE_AT_REST * size;
        sizes[i] = ACCEPTANCE_FAINT * size;
    }
    if (!is_at_rest && !(found.variation < ACCEPTANCE_VANISHED * at_guess.cost)) return 0;
    return examine_with(sizes, 1, ACCEPTANCE_CURVATURE).is_feasible;
}

/* On a walk that has reached its end. Scales that dwarf the path would make the test too lenient.
 */
static Outcome verdict(Examination found, int refinements)
{
    const int is_seen = found.variation > ACCEPTANCE_FAINT * scales.cost || !found.variation;
    const int is_resolved = is_seen && (found.extent > ACCEPTANCE_FAINT || refinements > 1);
    if (!isfinite(found.cost)) return FAILED;
    if (!(found.is_optimal && is_resolved) && !(refinements && has_vanished(found)))
        return SINGULAR_END;
    return walk.index ? FAILED : SOLVED;
}

/* Settle what counts for too little in the cost to be seen by the test, if Newton's method can. */
static void polish(void)
{
    double reach = 1;
    COPY(kept, point);
    point[0] = 1 - ACCEPTANCE_LAST_GAP;
    EACH(count, ACCEPTANCE_POLISHES) {
        const Correction c = correct(INFINITY, ACCEPTANCE_LAST_DAMPING);
        if (!(c.distance < reach)) break;
        if (c.distance < ACCEPTANCE_SETTLED) {
            if (count && !c.index && examine_cold().is_optimal) return;
            break;
        }
        reach = fmax(ACCEPTANCE_CONTRACTION * c.distance, ACCEPTANCE_RESOLUTION);
    }
    COPY(curve.point, kept);
}

/* Judge the end of a walk. If it is just short of a solution, go on in the path's own scales. */
static int conclude(void)
{
    for (int refinements = 0;; refinements++) {
        const Examination found = examine_cold();
        const Outcome outcome = walk.outcome == SOLVED ? verdict(found, refinements) : walk.outcome;
        const double lambda = walk.frame.point[0];
        if (outcome == SOLVED) return 1;
        if (outcome == FAILED || !(1 - lambda < ACCEPTANCE_NEAR_END) ||
            refinements == ACCEPTANCE_REFINEMENTS || shows_conflict(lambda))
            return 0;
        rescale(refined_scales(found));
        relax(ACCEPTANCE_RELAXATION, ACCEPTANCE_SMOOTHING);
        anchor(ACCEPTANCE_RESUME);
        track(TRACKER_MAX_ITERATIONS);
    }
}

/* Follow the anchored curve. If `watch`, stop once the path outgrows its scales, and say by what.
 */
static int outgrows(int watch, double *growth)
{
    double sizes[NV], due = watch ? SCALING_OUTGROWN : INFINITY;
    fill(sizes, NV, 1);
    measure_sizes(sizes);
    begin_walk(TRACKER_MAX_ITERATIONS);
    while (advance()) {
        if (!(walk.arc_length > due)) continue;
        due += SCALING_OUTGROWN / 2;
        EACH(i, NV) growth[i] = sizes[i];
        measure_sizes(growth);
        EACH(i, NV) growth[i] /= sizes[i];
        if (largest(growth, NV) > SCALING_OUTGROWN) return 1;
    }
    return 0;
}

static int solve_cold(const double *start, double (*controls)[OWN_NU], int is_straight,
                      double noise)
{
    Guess guess = {start, controls, USUAL_DURATION, is_straight, noise};
    double sizes[NV], growth[NV];
    if (FREE_TIME) stretch(&guess);
    COPY(sizes, GIVEN_SIZES);
    for (int left = isnan(largest(sizes, NV)) ? SCALING_REGROWTHS : 0;; left--) {
        depart(&guess, sizes);
        if (!outgrows(left > 0, growth)) break;
        EACH(i, NV)
            if (isnan(GIVEN_SIZES[i])) sizes[i] = scales.variables[i] * growth[i];
    }
    if (!conclude()) return 0;
    polish();
    rescale(at_guess); /* a path at rest has tiny scales, which would not suit a disturbance */
    return 1;
}
