/* The receding horizon: its parameters, its clock, and the solves that are tried at a sample. */
#include <string.h>

/* Each part builds on those before it, and all on one problem's constants and model. */
#include "newton.h"
#include "tracker.h"
#include "measures.h"
#include "scaling.h"
#include "guesses.h"
#include "solves.h"

static double last_time; /* NaN before the first step */
static int is_warm;      /* whether the point is a solution from an earlier step */

static double step_length(void)
{
    return FREE_TIME ? exp(fmin(AT(point + X, NX - 1, 0), 700)) / N : p[DT];
}

static double own_control(int k, int j) { return AT(point + U, j, k) * scales.variables[NX + j]; }

static double *values_of(const Parameter *parameter)
{
    return (double *)((char *)&controller_parameters + parameter->offset);
}

static void fill_p_and_q(void)
{
    for (const Parameter *it = PARAMETERS; it->name; it++)
        EACH(i, it->size) {
            const double *value = values_of(it) + i;
            const int row = it->size;
            if (!it->per_step)
                p[it->at + i] = *value;
            else
                EACH(k, N) AT(q, it->at + i, k) = value[k * row];
            if (it->rise)
                EACH(k, N) AT(q, it->rise + i, k) = value[(k + 1) * row] - value[k * row];
            if (it->final) p[it->final + i] = value[N * row];
        }
}

/* Drop the first step, and repeat the last one's motion in its place. */
static void shift(void)
{
    EACH(i, ROWS + NX)
        memmove(&AT(point + MU, i, 0), &AT(point + MU, i, 1), (N - 1) * sizeof *point);
    EACH(j, NU) memmove(&AT(point + U, j, 0), &AT(point + U, j, 1), (N - 1) * sizeof *point);
    EACH(i, NX) {
        double *x = &AT(point + X, i, 0), last = 2 * x[N] - x[N - 1];
        memmove(x, x + 1, N * sizeof *x);
        x[N] = last;
    }
}

/* Move the last solution on to this state and time. Returns 0 if the clock has jumped. */
static int recede(const double *state, double time)
{
    const double dt = step_length(), elapsed = time - last_time, count = rint(elapsed / dt);
    const int is_sequel = elapsed >= 0 && count <= N;
    if (!is_sequel) {
        is_warm = 0;
    } else if (FREE_TIME) { /* the steps keep their number, and shorten */
        const double left = fmax(dt * N - elapsed, SHORTEST > 0 ? SHORTEST : dt);
        fill(&AT(point + X, NX - 1, 0), NODES, log(left));
    } else {
        EACH(i, (int)count) shift();
    }
    last_time = p[START_TIME] = time;
    EACH(i, OWN_NX) AT(point + X, i, 0) = state[i] / scales.variables[i];
    fill_p_and_q();
    return is_sequel;
}

enum { FROM_LAST, FROM_REMAINING, FROM_LINE, FROM_NOISE, STARTS };

/* `remaining` are the last solution's controls that are still ahead, or NULL. */
static int can_start(int start, double (*remaining)[OWN_NU])
{
    return start == FROM_LAST ? is_warm : start != FROM_REMAINING || remaining;
}

static int solve(int start, const double *state, double (*remaining)[OWN_NU])
{
    if (is_exhausted()) return 0;
    if (start == FROM_LAST) return solve_warm();
    return solve_cold(state, start == FROM_REMAINING ? remaining : NULL, start == FROM_LINE,
                      start == FROM_NOISE ? RECEDING_RESTART_NOISE : RECEDING_JITTER);
}

static void reset(void)
{
    memset(&curve, 0, sizeof curve);
    EACH(i, SCALES_AT) p[i] = i < CLOCK_SIZE ? CLOCK[i] : 0;
    EACH(k, N) q[k] = k;
    fill(pulls, NV, 1);
    fill(units.variables, NV, 1);
    fill(units.rows, ALL_ROWS, 1);
    units.cost = SCALING_COST * N;
    use_scales(at_guess = units);
    random_high = RANDOM_STATE[0], random_low = RANDOM_STATE[1];
    last_time = NAN, is_warm = 0;
}
