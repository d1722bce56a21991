/* A second solver, for the elastic problem: each hard row on the state has a slack with a price. */
#include "controller.h"

#include "elastic_constants.h"
#include "elastic_model.h"
#include "horizon.h"
#include "elastic.h"

void controller_elastic_reset(void) { reset(); }

double controller_elastic_solve(const double *state, double time, const double *prices, int resumes,
                                double (*remaining)[OWN_NU], int *spent, int limit,
                                double (*controls)[OWN_NU])
{
    int is_solved = 0;
    EACH(i, ELASTIC_ROWS) p[PRICES_AT + i] = prices[i];
    iterations = *spent, iteration_limit = limit, is_warm &= resumes;
    recede(state, time);
    EACH(start, STARTS)
        is_solved = is_solved || (can_start(start, remaining) && solve(start, state, remaining));
    *spent = iterations, is_warm = is_solved;
    EACH(k, N)
        EACH(j, OWN_NU) controls[k][j] = own_control(k, j);
    return is_solved ? step_length() : 0;
}
