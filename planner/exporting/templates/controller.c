/* The ladder of motions that is tried at each sample.
 *
 * Never compile it with -ffast-math: the tests of a solution rely on NaN and infinity.
 */
#include "controller.h"

#include "constants.h"
#include "model.h"
#include "horizon.h"

typedef struct {
    double point[POINT];
    Scales scales;
} Saved;

controller_values controller_parameters;

static int is_escaping; /* whether the last step came from the elastic problem */
static struct {
    int exists;
    double begin, dt, controls[N][OWN_NU];
} solution; /* the last one */

/* The name of the first input that is not finite, or NULL. */
static const char *bad_input(const double *state, double time)
{
    if (!isfinite(largest(state, OWN_NX))) return "state";
    if (!isfinite(time)) return "time";
    for (const Parameter *it = PARAMETERS; it->name; it++) {
        const double most = largest(values_of(it), it->size * (it->per_step ? NODES : 1));
        if (it->is_previous_control ? isnan(most) : !isfinite(most)) return it->name;
    }
    return NULL;
}

/* The last solution's controls at the middle of each step, and how many steps they cover. */
static int remaining_controls(double dt, double (*controls)[OWN_NU])
{
    int covered = 0, from = 0;
    if (solution.exists)
        EACH(k, N) {
            const double middle = last_time + dt * (k + 0.5);
            while (from < N && solution.begin + solution.dt * (from + 1) < middle) from++;
            covered += from < N;
            if (from < N)
                COPY(controls[k], solution.controls[from]);
            else if (covered)
                COPY(controls[k], controls[covered - 1]);
        }
    return covered;
}

/* The first rule that the first `steps` steps break, or "". If they `end`, the end's rules count.
 */
static const char *broken_rule(int steps, int end)
{
    static ALIGNED double excess[TABLE(AUDIT_EXCESS)];
    model_audit(p, point + X, point + U, point + Y, q, excess);
    EACH(k, steps)
        EACH(i, end && k == steps - 1 ? AUDIT_EXCESS : 2 + ROWS)
            if (!(AT(excess, i, k) <= ACCEPTANCE_FEASIBILITY)) return RULE_NAMES[i];
    return "";
}

static void apply(double (*controls)[OWN_NU], int steps)
{
    EACH(k, steps)
        EACH(j, OWN_NU) AT(point + U, j, k) = controls[k][j] / scales.variables[NX + j];
    roll_out();
}

#if ELASTIC_ROWS
#include "elastic.h"

/* Solve the elastic problem, and roll its controls out. Returns 0 if it has no solution either. */
static int rescue(const double *state, double (*remaining)[OWN_NU])
{
    static double controls[N][OWN_NU];
    double prices[ELASTIC_ROWS];
    EACH(i, ELASTIC_ROWS) prices[i] = ELASTIC_FACTORS[i] * at_guess.cost / at_guess.rows[EASED[i]];
    const double dt = controller_elastic_solve(state, last_time, prices, is_escaping, remaining,
                                               &iterations, iteration_limit, controls);
    if (!dt) return 0;
    fill(point + END_MU, X - END_MU, 0); /* all multipliers */
    fill(point + U, POINT - U, 0);
    for (int i = OWN_NX; i < NX; i++) AT(point + X, i, 0) = 0;
    if (FREE_TIME) AT(point + X, NX - 1, 0) = log(dt * N);
    apply(controls, N);
    return 1;
}
#else
#define rescue(state, remaining) 0
#endif

/* The control of last resort, projected onto the controls' limits. Returns the finite steps. */
static int brake(void)
{
    static ALIGNED double admitted[TABLE(NU)];
    double scaled[NU] = {0};
    EACH(j, OWN_NU) scaled[j] = BRAKE[j] / scales.variables[NX + j];
    EACH(j, NU) fill(&AT(point + U, j, 0), N, scaled[j]);
    EACH(pass, RECEDING_PROJECTIONS) {
        model_admit(p, point + U, q, admitted);
        EACH(j, NU)
            EACH(k, N)
                AT(point + U, j, k) = isfinite(AT(admitted, j, k)) ? AT(admitted, j, k) : scaled[j];
    }
    roll_out();
    EACH(k, N)
        EACH(i, NX)
            if (!isfinite(AT(point + Y, i, k))) return k ? k : 1;
    return N;
}

static void report(const double *state, controller_status status, int steps, const char *message,
                   controller_result *result)
{
    memset(result, 0, sizeof *result);
    result->status = status, result->verified = !*message, result->message = message;
    result->steps = steps, result->dt = step_length();
    EACH(k, steps + 1)
        EACH(i, OWN_NX) {
            const double value = AT(point + X, i, k) * scales.variables[i];
            result->states[k][i] = k && isfinite(value) ? value : state[i];
        }
    EACH(k, steps)
        EACH(j, CONTROLLER_CONTROLS) result->controls[k][j] = own_control(k, j);
}

static void save(Saved *to) { COPY(to->point, point), to->scales = scales; }
static void restore(const Saved *from) { COPY(curve.point, from->point), use_scales(from->scales); }

static void adopt(const double *state, int was_warm, controller_result *result)
{
    report(state, was_warm ? CONTROLLER_WARM : CONTROLLER_COLD, N, "", result);
    is_warm = solution.exists = 1;
    solution.begin = last_time, solution.dt = result->dt;
    EACH(k, N)
        EACH(j, OWN_NU) solution.controls[k][j] = own_control(k, j);
}

/* Take the first motion that keeps every rule: a solution, the rest of the last one, or braking.
 * If none does, take the one that breaks them least, or else brake. The elastic problem, which
 * finds that motion, comes after the first solve, or before it for as long as it is needed.
 */
static void choose(const double *state, controller_result *result)
{
    static Saved shifted, escape;
    static double ahead[N][OWN_NU];
    const int covered = remaining_controls(step_length(), ahead);
    double (*remaining)[OWN_NU] = covered ? ahead : NULL;
    const char *unavoidable = NULL; /* the rule that the escape breaks */
    int tried = 0;

    save(&shifted);
    EACH(start, STARTS)
        if (can_start(start, remaining)) {
            if (tried++ == !is_escaping && rescue(state, remaining)) {
                unavoidable = broken_rule(N, 1);
                if (!*unavoidable) {
                    adopt(state, is_escaping, result);
                    return;
                }
                save(&escape);
                if (is_escaping) break;
            }
            if (solve(start, state, remaining)) {
                adopt(state, start == FROM_LAST, result);
                return;
            }
        }
    if (!(unavoidable && is_escaping)) {
        restore(&shifted);
        apply(ahead, covered);
        if (covered && !*broken_rule(covered, 0)) {
            report(state, CONTROLLER_PREVIOUS, covered, "", result);
        } else {
            const int steps = brake();
            report(state, CONTROLLER_BRAKING, steps, broken_rule(steps, 1), result);
            solution.exists = 0;
        }
        restore(&shifted);
        if (result->verified || !unavoidable) return;
    }
    restore(&escape);
    report(state, CONTROLLER_ESCAPING, N, unavoidable, result);
    is_warm = 1;
}

controller_status controller_step(const double *state, double time, int max_iterations,
                                  controller_result *result)
{
    double measured[OWN_NX]; /* `state` may lie in `result` */
    const char *fault = bad_input(state, time);
    if (fault) {
        memset(result, 0, sizeof *result);
        result->message = fault;
        return result->status = CONTROLLER_BAD_INPUT;
    }
    COPY(measured, state);
    iterations = 0, iteration_limit = max_iterations;
    if (!recede(measured, time)) solution.exists = 0;
    choose(measured, result);
    result->iterations = iterations, is_escaping = result->status == CONTROLLER_ESCAPING;
    for (const Parameter *it = PARAMETERS; it->name; it++)
        if (it->is_previous_control)
            memcpy(values_of(it), result->controls, sizeof *result->controls);
    return result->status;
}

void controller_init(void)
{
    for (const Parameter *it = PARAMETERS; it->name; it++)
        EACH(i, it->size * (it->per_step ? NODES : 1)) values_of(it)[i] = it->values[i % it->count];
    reset();
    is_escaping = solution.exists = 0;
#if ELASTIC_ROWS
    controller_elastic_reset();
#endif
}

const char *controller_status_name(controller_status status)
{
    static const char *const names[] = {"warm",    "cold",     "previous",
                                        "braking", "escaping", "bad input"};
    return (unsigned)status <= CONTROLLER_BAD_INPUT ? names[status] : "unknown";
}

#ifdef CONTROLLER_ROUTE_ROWS
#include "route.h"
#endif
