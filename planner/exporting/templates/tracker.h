/* Two ways to the end of a curve: one leap from a warm start, and Euler-Newton tracking.
 *
 * The tracker measures steps with log(1 - lambda) as an extra coordinate, so that it nears the end
 * geometrically. At a troublesome fold it returns to the furthest minimum, raises lambda, and
 * descends to the next minimum by damped Newton steps.
 */
typedef enum { UNDER_WAY, SOLVED, SINGULAR_END, STALLED, DIVERGED, FAILED } Outcome;

static const Correction UNSETTLED = {INFINITY, INFINITY, 0, INFINITY};

static struct {
    Frame frame, previous, furthest; /* at accepted points; the last only if `has_left` it */
    Outcome outcome;
    Correction last;
    double last_damping, index, sign, step, chord, arc_length, origin_size, damping, stuck_gap;
    int began_at, limit, rejected, has_left, left_at, stumbled, failed_leaps;
} walk;

static double kept[POINT]; /* a point to go back to */

/* One Euler step all the way, and Newton's method there. A failure leaves the curve at its start.
 */
static Outcome correct_warm(void)
{
    COPY(kept, point);
    Correction c = correct(INFINITY, 0);
    if (isfinite(c.distance)) COPY(kept, point);
    if (isfinite(c.distance) && !c.index && fabs(curve.tangent[0]) > 0) {
        const double length = (1 - CORRECTOR_TOLERANCE - point[0]) / curve.tangent[0];
        EACH(i, POINT) point[i] += length * curve.tangent[i];
        EACH(i, CORRECTOR_MAX_ITERATIONS - 1) {
            c = correct(INFINITY, CORRECTOR_FLATNESS);
            if (!(c.distance < CORRECTOR_LONGEST_CORRECTION)) break;
            if (c.distance < CORRECTOR_CLOSENESS && c.error < CORRECTOR_SETTLED_ERROR) {
                if (!c.index) return SOLVED;
                break;
            }
        }
    }
    COPY(curve.point, kept);
    return STALLED;
}

static void take_frame(void)
{
    walk.frame = curve;
    EACH(i, POINT) walk.frame.tangent[i] *= walk.sign, walk.frame.dual[i] *= walk.sign;
}

/* Start from the anchored point, with at most `limit` iterations to go. */
static void begin_walk(int limit)
{
    memset(&walk, 0, sizeof walk);
    walk.began_at = iterations, walk.limit = limit, walk.step = TRACKER_FIRST_STEP;
    walk.origin_size = largest(point, POINT);
    COPY(kept, point);
    const Correction c = correct(INFINITY, 0);
    if (!isfinite(c.distance)) COPY(curve.point, kept), walk.outcome = FAILED;
    walk.sign = curve.tangent[0] < 0 ? -1 : 1;
    take_frame();
    walk.previous = walk.frame;
    walk.index = c.index, walk.stumbled = c.index > 0;
    walk.last = UNSETTLED, walk.last_damping = INFINITY;
}

static int has_blown_up(void)
{
    return largest(walk.frame.point, POINT) > BLOW_UP * (1 + walk.origin_size);
}

static void predict(double gap, double rise, double pace)
{
    double length = walk.step / hypot(1, pace);
    if (rise > 0) {
        const double cut = fmin(-expm1(-length * rise / gap), 1 - STEP_LARGEST_CUT);
        const double last = gap - TRACKER_TOLERANCE;
        const int is_last = cut > 0.9 && (1 - cut) * gap < 30 * TRACKER_TOLERANCE;
        length = (is_last ? last : fmin(cut * gap, last)) / rise;
    }
    /* The change of tangent over the last step bends the prediction to second order. */
    const double bend = pace <= 1 && walk.chord > 0 ? length * length / (2 * walk.chord) : 0;
    EACH(i, POINT) point[i] = walk.frame.tangent[i] * (length + bend) + walk.frame.point[i];
    if (bend)
        EACH(i, POINT) point[i] -= bend * walk.previous.tangent[i];
}

/* A sharp turn, or a reversed orientation, betrays a jump to another branch. */
static int turned_smoothly(double pace)
{
    const double new_pace = STEP_LOG_WEIGHT * curve.tangent[0] / (1 - point[0]);
    const double inner = walk.sign * (dot(curve.dual, walk.frame.tangent) + pace * new_pace);
    return inner > STEP_LEAST_COSINE * hypot(1, pace) * hypot(1, new_pace);
}

/* Return to the curve. The factor by which the step could grow, or -1 on failure. */
static double return_to_curve(double firmness, double damping, double pace)
{
    double reach = fmax(walk.step, STEP_LEAST_REACH), growth = 0;
    if (!(0 < point[0] && point[0] < 1)) return -1;
    EACH(i, STEP_CORRECTIONS) {
        const Correction c = correct(firmness, damping);
        if (!(c.distance < reach && 0 < point[0] && point[0] < 1)) break;
        if (!growth)
            growth = fmin(sqrt(STEP_IDEAL_DISTANCE / (c.distance + 1e-12)),
                          pow(STEP_IDEAL_ERROR / (c.error + 1e-12), 0.25));
        if (c.distance < fmin(TRACKER_CLOSENESS, walk.step / 4) && c.error < 1) {
            if (!turned_smoothly(pace)) break;
            walk.index = c.index, walk.last = c, walk.last_damping = damping;
            return growth;
        }
        reach = fmax(STEP_CONTRACTION * c.distance, TRACKER_CLOSENESS);
    }
    return -1;
}

static int predict_and_correct(void)
{
    const double gap = 1 - walk.frame.point[0], rise = walk.frame.tangent[0];
    const double pace = STEP_LOG_WEIGHT * rise / gap;
    const int hold = pace > 1, is_damped = hold && gap < STEP_ENDGAME;
    predict(gap, rise, pace);
    const double growth =
        return_to_curve(hold ? INFINITY : pow(STEP_LOG_WEIGHT / gap, 2),
                        is_damped ? fmax(STEP_DAMPING * gap, TRACKER_FLATNESS) : 0, pace);
    const double factor = fmax(fmin(growth, walk.rejected ? 1 : STEP_GROWTH), 0.5);
    walk.rejected = growth < 0;
    walk.step =
        walk.rejected ? walk.step * STEP_SHRINKAGE : fmin(walk.step * factor, TRACKER_LONGEST_STEP);
    return !walk.rejected;
}

/* Find a minimum at the point's lambda, with as little damping as keeps Newton's steps sound. */
static int descend(double gap)
{
    const double least = fmax(gap < STEP_ENDGAME ? gap : 0, TRACKER_FLATNESS);
    const double furthest = BLOW_UP * BLOW_UP * (1 + dot(point, point));
    double damping = fmax(least, walk.damping);
    EACH(count, LEAP_ITERATIONS) {
        if (damping > 1e8 || dot(point, point) > furthest || is_exhausted()) break;
        COPY(kept, point);
        const Correction c = correct(INFINITY, damping);
        const double excess = fmax(sqrt(c.error / LEAP_MOST_ERROR), c.distance / LEAP_LONGEST_MOVE);
        if (c.index || !isfinite(c.distance)) {
            COPY(curve.point, kept);
            damping = fmax(LEAP_RAISING * damping, LEAP_LEAST_DAMPING * gap);
        } else if (c.distance * fmax(1, damping / fmax(gap, least)) < TRACKER_CLOSENESS &&
                   c.error < 1) {
            walk.index = 0, walk.last = c, walk.last_damping = damping;
            walk.damping = damping / LEAP_LOWERING;
            return 1;
        } else if (excess > 1) {
            EACH(i, POINT) point[i] = kept[i] + (point[i] - kept[i]) / excess;
            damping = fmax(damping, LEAP_LEAST_DAMPING * gap);
        } else {
            damping = fmax(least, damping / LEAP_LOWERING);
        }
    }
    return 0;
}

static int leap(void)
{
    const Frame *from = walk.has_left ? &walk.furthest : &walk.frame;
    const double gap = walk.stuck_gap = 1 - from->point[0];
    const double rise = fmin(gap * LEAP_CUT / pow(4, walk.failed_leaps), gap - TRACKER_TOLERANCE);
    const double length = fmin(rise / fabs(from->tangent[0]), 0.1);
    EACH(i, POINT) point[i] = from->point[i] + length * from->tangent[i];
    point[0] = from->point[0] + rise;
    if (!descend(gap)) {
        walk.failed_leaps++;
        return 0;
    }
    if (walk.has_left) walk.frame = walk.furthest;
    walk.has_left = walk.stumbled = walk.failed_leaps = 0;
    walk.sign = 1, walk.step = fmax(walk.step, LEAP_STEP_AFTER);
    return 1;
}

static int attempt(void)
{
    const int is_lost = walk.has_left && iterations - walk.left_at > TRACKER_PATIENCE;
    if ((is_lost || walk.stumbled) && walk.failed_leaps < LEAP_TRIES) return leap();
    walk.stumbled = !predict_and_correct();
    if (walk.failed_leaps >= LEAP_TRIES && has_blown_up()) {
        walk.step = 0; /* neither way leads on */
        return 0;
    }
    return !walk.stumbled;
}

static void accept_point(void)
{
    const Frame *best = walk.has_left ? &walk.furthest : &walk.frame;
    const int gained = !walk.index && point[0] > best->point[0];
    if (!walk.has_left && !gained) walk.furthest = walk.frame, walk.left_at = iterations;
    walk.has_left = !gained;
    if (gained && 1 - point[0] < walk.stuck_gap / 2) walk.failed_leaps = 0;
    walk.previous = walk.frame;
    take_frame();
    EACH(i, POINT) kept[i] = point[i] - walk.previous.point[i];
    walk.chord = dot(walk.frame.dual, kept);
    walk.arc_length += fabs(walk.chord);
}

static int is_final(Correction c)
{
    return c.distance < (c.residual < 1e-8 ? 1e-3 : 1e-5) && c.residual < 1e-6 && c.error < 1e-3;
}

static Outcome land(void)
{
    double damping = TRACKER_FLATNESS;
    /* Heavier damping may have hidden negative curvature. */
    Correction last = walk.last_damping > damping ? UNSETTLED : walk.last;
    for (int count = 0; !is_final(last); count++) {
        const double before = last.distance;
        last = count < STEP_FINAL_CORRECTIONS ? correct(INFINITY, damping) : UNSETTLED;
        if (!(last.distance < 1)) {
            curve = walk.frame;
            return SINGULAR_END;
        }
        walk.index = last.index;
        /* Short steps that do not shrink are a drift along a flat valley. */
        if (!last.index && before / 2 < last.distance && last.distance < 1e-2)
            damping = fmin(30 * damping, STEP_FINAL_DAMPING);
    }
    return SOLVED;
}

static void stop_walk(Outcome outcome)
{
    walk.outcome = has_blown_up() ? DIVERGED : isfinite(largest(point, POINT)) ? outcome : FAILED;
    curve = walk.frame;
}

/* Go to the next point of the curve. Returns 0 once the walk has an outcome. */
static int advance(void)
{
    while (walk.outcome == UNDER_WAY) {
        if (1 - walk.frame.point[0] < 1.01 * TRACKER_TOLERANCE) {
            walk.outcome = land();
        } else if (iterations - walk.began_at >= walk.limit || is_exhausted()) {
            stop_walk(FAILED);
        } else if (attempt()) {
            accept_point();
            return 1;
        } else if (walk.step < SHORTEST_STEP) {
            stop_walk(STALLED);
        }
    }
    return 0;
}

static Outcome track(int limit)
{
    begin_walk(limit);
    while (advance()) {
    }
    return walk.outcome;
}
