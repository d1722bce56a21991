/* The zero curve of the homotopy: its point, its anchor, and one Moore-Penrose Newton step.
 *
 * A table holds entry i of stage k at [i * PITCH + k], so that loops over the stages can run on
 * vectors. The functions model_* come from model.h: those that take no stage's offset do all
 * stages.
 */
#define TABLE(width) (((width) ? (width) : 1) * PITCH)
#define AT(table, i, k) ((table)[(i) * PITCH + (k)])
#define EACH(i, count) for (int i = 0; i < (count); i++)
#define COPY(to, from) memcpy(to, from, sizeof(to))

enum {
    NV = NX + NU, /* variables: states, then controls */
    ALL_ROWS = ROWS + END_ROWS,
    /* A point is lambda, the end's multipliers, and a table of mu, nu, x and u. Node 0 has only x.
     */
    END_MU = 1,
    MU = LINE * ((END_MU + END_ROWS) / LINE + 1),
    COSTATE = MU + ROWS * PITCH,
    Y = COSTATE + NX * PITCH,
    X = Y - 1,
    U = Y + NX * PITCH,
    POINT = U + NU * PITCH
};

/* The dual is the tangent times the metric of arc length. */
typedef struct {
    double point[POINT], tangent[POINT], dual[POINT];
} Frame;

/* A Newton step's length, the residual before it, the negative pivots of the reduced Hessian, and
 * the error of the linear model, which can be trusted below 1.
 */
typedef struct {
    double distance, residual, index, error;
} Correction;

static ALIGNED Frame curve;
static double *const point = curve.point;
static ALIGNED double p[GLOBAL_PARAMS], q[TABLE(STAGE_PARAMS)];
static double cost_weight, pulls[NU + NX]; /* pulls draw (u, x) to the guess */
static ALIGNED double asked[2][TABLE(ROWS)],
    end_asked[2][END_ROWS + 1]; /* the b and c of each row */
static ALIGNED double a[TABLE(LINEARISE_A)], end_a[2 * END_ROWS + 1], start_a[START_A + 1];
static int iterations, iteration_limit;

static int is_exhausted(void) { return iterations >= iteration_limit; }

/* Unlike fmax and fmin, these pass NaN on. */
static double larger(double x, double y) { return x > y || isnan(x) ? x : y; }
static double smaller(double x, double y) { return x < y || isnan(x) ? x : y; }

static double largest(const double *values, int count)
{
    double most = 0;
    EACH(i, count) most = larger(most, fabs(values[i]));
    return most;
}

static double dot(const double *x, const double *y)
{
    double sum = 0;
    EACH(i, POINT) sum += x[i] * y[i];
    return sum;
}

static void roll_out(void)
{
    EACH(k, N) model_transition(point + X + k, point + U + k, p, q + k, point + Y + k);
}

static void relax(double b, double c)
{
    EACH(i, ROWS * PITCH) asked[0][i] = b, asked[1][i] = c;
    EACH(i, END_ROWS) end_asked[0][i] = b, end_asked[1][i] = c;
}

/* Solve for the `a` whose curve passes through the point at `lambda` (Watson's re-anchoring). */
static void anchor(double lambda)
{
    static ALIGNED double later[TABLE(NX)], slope[TABLE(NV)];
    const double settings[] = {0, 0, cost_weight, MULTIPLIER_METRIC / N, N};
    point[0] = lambda;
    memset(curve.tangent, 0, sizeof curve.tangent);
    memset(curve.dual, 0, sizeof curve.dual);
    model_anchor(point, settings, p, q, point + X, point + MU, point + COSTATE, asked[0], asked[1],
                 point + MU, a, later, slope);
    model_anchor_end(point, settings, p, point + X + N, point + END_MU, end_asked[0], end_asked[1],
                     point + END_MU, end_a, later + N);
    model_tilt(point, slope, later + 1, a + (LINEARISE_A - NV) * PITCH);
    model_anchor_start(point, point + X, later, start_a);
}

/* Move the point towards the curve, and leave the tangent beside it. An infinite `firmness` holds
 * lambda. `damping` is added to the Hessian. Once the iterations are spent, the distance is NaN.
 */
static Correction correct(double firmness, double damping)
{
    static ALIGNED double alone[TABLE(LINEARISE_ALONE)], dynamics[TABLE(LINEARISE_DYNAMICS)];
    static ALIGNED double recovery[TABLE(LINEARISE_RECOVERY)], slacks[TABLE(LINEARISE_SLACKS)];
    static ALIGNED double model[TABLE(ASSEMBLE_MODEL)], adjoint[TABLE(ASSEMBLE_ADJOINT)];
    static ALIGNED double to_go[TABLE(BACKWARD_TO_GO)], gains[TABLE(BACKWARD_GAINS)];
    static ALIGNED double dx[TABLE(2 * NX)], du[TABLE(2 * NU)], found[TABLE(RECOVER_FOUND)];
    static ALIGNED double products[TABLE(3)], errors[TABLE(2)], no_errors[TABLE(2)];
    static double end_recovery[LINEARISE_END_RECOVERY + 1], end_slacks[LINEARISE_END_SLACKS + 1];
    static double end_found[RECOVER_END_FOUND + 1];
    const double settings[] = {firmness, damping, cost_weight, MULTIPLIER_METRIC / N, N};
    double *const tangent = curve.tangent, *const dual = curve.dual;
    double metric[NV], counts[2], total[3] = {0}, mix[2], lambdas[3], summary[4];

    if (is_exhausted()) return (Correction){NAN, NAN, 0, NAN};
    iterations++;
    EACH(i, NV) metric[i] = 1.0 / N;

    /* 1. Linearise each stage, and eliminate its multipliers. */
    model_linearise(point, settings, p, pulls, pulls + NU, q, point + X, point + MU,
                    point + COSTATE, a, alone, dynamics, recovery, slacks);
    model_assemble(alone, dynamics, model, adjoint);
    model_linearise_end(point, settings, p, point + X + N, point + END_MU, end_a, to_go + N,
                        end_recovery, end_slacks);

    /* 2. One Riccati recursion solves for the residual and for the derivative by lambda. */
    for (int k = N - 1; k >= 0; k--)
        model_backward(to_go + k + 1, model + k, dynamics + k, to_go + k, gains + k);
    model_start(point, settings, pulls + NU, point + X, start_a, to_go, dx, counts);
    EACH(k, N) model_forward(dx + k, gains + k, dynamics + k, dx + k + 1, du + k);

    /* 3. Recover what was eliminated, project one direction off the other, and move. */
    model_recover(settings, metric, metric, point + MU, dx, du, dx + 1, to_go + 1, adjoint,
                  recovery, products, found);
    model_recover_end(settings, point + END_MU, dx + N, end_recovery, products + N, end_found);
    EACH(k, NODES)
        EACH(i, 3) total[i] += AT(products, i, k);
    model_project(settings, point, point + X, dx, counts, total, mix, lambdas, point + X,
                  tangent + X, summary);
    point[0] = lambdas[0], tangent[0] = lambdas[1], dual[0] = lambdas[2];
    model_update(mix, metric, metric, point + MU, point + COSTATE, slacks, found, no_errors,
                 point + MU, point + COSTATE, tangent + MU, tangent + COSTATE, dual + MU,
                 dual + COSTATE, errors);
    model_update_end(mix, point + END_MU, end_slacks, end_found, no_errors, point + END_MU,
                     tangent + END_MU, dual + END_MU, errors + N);
    EACH(k, NODES) model_judge(summary, errors + k, settings, summary);
    return (Correction){summary[0], summary[1], summary[2], summary[3]};
}
