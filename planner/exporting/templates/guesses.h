/* The start of a cold solve: a guess, scales that suit it, and the random part of `a`. */

typedef struct {
    const double *start;
    double (*controls)[OWN_NU]; /* a row for each step, or NULL */
    double duration;            /* if it is free */
    int is_straight;            /* whether the states are a line; else they are rolled out */
    double noise;               /* on the controls, as a share of their sizes */
} Guess;

static uint64_t random_high, random_low;

/* Uniform in [0, 1), by O'Neill's PCG64. NumPy draws the same numbers, so both follow one curve. */
static double draw(void)
{
    const uint64_t high = 0x2360ED051FC65DA4u, low = 0x4385DF649FCCF645u, half = 0xFFFFFFFFu;
    const uint64_t x0 = random_low & half, x1 = random_low >> 32, y0 = low & half, y1 = low >> 32;
    const uint64_t middle = x1 * y0 + (x0 * y0 >> 32);
    const uint64_t carry = x1 * y1 + (middle >> 32) + ((x0 * y1 + (middle & half)) >> 32);
    random_high = random_high * low + random_low * high + carry + RANDOM_INCREMENT[0];
    random_low = random_low * low + RANDOM_INCREMENT[1];
    random_high += random_low < RANDOM_INCREMENT[1];
    const uint64_t folded = random_high ^ random_low, turn = random_high >> 58;
    return (double)((folded >> turn | folded << (-turn & 63)) >> 11) * 0x1p-53;
}

/* Convergence with probability one needs a random b and c. Python draws for its padding too. */
static void relax_at_random(void)
{
    EACH(side, 2)
        EACH(i, ROWS * RANDOM_PITCH + RANDOM_END_PITCH) {
            const double factor = draw() * (2 * RESTARTS_SPREAD) + (1 - RESTARTS_SPREAD);
            const int at_end = i - ROWS * RANDOM_PITCH, k = i % RANDOM_PITCH;
            const int row = at_end < 0 ? i / RANDOM_PITCH : ROWS + at_end;
            if (row >= ALL_ROWS || (at_end < 0 && k >= N)) continue;
            const double c = IS_EQUALITY[row] ? SCALING_COMPLIANCE : SCALING_SMOOTHING;
            *(at_end < 0 ? &AT(asked[side], row, k) : &end_asked[side][at_end]) =
                (side ? c : SCALING_RELAXATION) * factor;
        }
}

static double clip(double value, double low, double high)
{
    return smaller(larger(value, low), high);
}

/* From 0: where variable i costs least, or else 0, or else the middle of its bounds. */
static double neutral(const Limits *limits, int i)
{
    const double low = limits->low[i], high = limits->high[i], bend = limits->curvature[i];
    const double cheapest = bend > 0 ? -limits->slope[i] / bend : 0;
    const double margin = isfinite(high - low) && !(bend > 0) ? GUESSES_MARGIN * (high - low) : 0;
    if (low + margin < cheapest && cheapest < high - margin) return cheapest;
    if (isfinite(high - low)) return (low + high) / 2;
    return 2 * (high == INFINITY ? low : high) - cheapest; /* as far inside a single bound */
}

/* From `start`: where state i costs least within its bounds. */
static double target(const Limits *limits, int i, double start)
{
    double move = limits->curvature[i] > 0 ? -limits->slope[i] / limits->curvature[i] : 0;
    if (fabs(move) * limits->waves[i] > GUESSES_WAVE) move = 0;
    return clip(clip(start + move, limits->low[i], limits->high[i]), limits->end_low[i],
                limits->end_high[i]);
}

/* A roll-out that grows by orders of magnitude after its first quarter is of no use. */
static int is_wild(void)
{
    EACH(i, NX) {
        double early = 0, whole = 0;
        EACH(k, NODES) {
            whole = larger(whole, fabs(AT(point + X, i, k) - AT(point + X, i, 0)));
            if (k == 1 + (N - 1) / 4) early = whole;
        }
        if (!(whole < (early ? GUESSES_WILD * early : INFINITY))) return 1;
    }
    return 0;
}

/* Write the guess in the user's units. Returns 0 if it is a roll-out that has run wild. */
static int write_guess(const Guess *guess, int is_straight)
{
    Limits limits;
    use_scales(units);
    memset(curve.point, 0, sizeof curve.point);
    EACH(i, OWN_NX) fill(&AT(point + X, i, 0), NODES, guess->start[i]);
    if (FREE_TIME)
        fill(&AT(point + X, NX - 1, 0), NODES, log(clip(guess->duration, SHORTEST, LONGEST)));
    limits = measure_limits();
    EACH(j, OWN_NU)
        EACH(k, N)
            AT(point + U, j, k) =
                guess->controls ? guess->controls[k][j] : neutral(&limits, NX + j);
    if (is_straight) limits = measure_limits();
    if (!is_straight || LIKE_COUNT) roll_out();
    if (!is_straight) return !is_wild();
    EACH(i, OWN_NX) {
        const double start = guess->start[i], move = target(&limits, i, start) - start;
        EACH(k, NODES) AT(point + X, i, k) = start + (double)k / N * move;
    }
    return 1;
}

/* Lengthen a free duration until the bounded controls can do their work in it. */
static void stretch(Guess *guess)
{
    EACH(search, SCALING_SEARCHES) {
        double caps[NV];
        write_guess(guess, 1);
        const Limits limits = measure_limits();
        find_caps(&limits, caps);
        fill(caps + NX + OWN_NU, NU - OWN_NU, 0);
        if (largest(caps + NX, NU) == INFINITY) return;
        const double shortfall =
            SCALING_PUSH * probe(caps + NX, SCALING_PUSH).hardest / GUESSES_MOST_WINDOWS;
        if (!(shortfall > 1)) return;
        guess->duration = exp(AT(point + X, NX - 1, 0)) * 3 * sqrt(shortfall);
    }
}

/* Move the scaled controls towards those that follow the line. */
static void fit_controls(void)
{
    static double fitted[TABLE(NU)];
    const Limits limits = measure_limits();
    model_fit(p, units.variables, point + X, point + U, point + Y, q, fitted);
    EACH(j, NU)
        EACH(k, N) {
            double *u = &AT(point + U, j, k);
            *u += clip(AT(fitted, j, k) - *u, -GUESSES_FIT, GUESSES_FIT);
            *u = clip(*u, limits.low[NX + j], limits.high[NX + j]);
        }
}

/* Write a starting point in scales that suit it, and anchor a curve there at lambda = 0. */
static void depart(const Guess *guess, const double *sizes)
{
    const int is_straight = guess->is_straight || !write_guess(guess, 0);
    double held[NU];
    if (is_straight) write_guess(guess, 1);
    EACH(i, NX) pulls[NU + i] = is_straight || IS_FREE[i];
    rescale(estimate(sizes));
    if (is_straight && !guess->controls) fit_controls();
    EACH(j, NU) held[j] = 2 * guess->noise * draw() - guess->noise;
    EACH(k, N)
        EACH(j, NU)
            AT(point + U, j, k) +=
                held[j] + GUESSES_ROUGHNESS * (2 * guess->noise * draw() - guess->noise);
    if (!is_straight) roll_out();
    relax_at_random();
    anchor(0);
}
