/* A model predictive controller in C99, written by planner.export. It needs libm and nothing else.
 *
 * All its memory is static, so it serves one control loop. Export it under another name for a
 * second.
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#include "problem.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Where a control comes from. The first four are tried in this order. */
typedef enum {
    CONTROLLER_WARM,     /* the last solution, moved on and re-anchored near lambda = 1 */
    CONTROLLER_COLD,     /* a curve from lambda = 0 */
    CONTROLLER_PREVIOUS, /* the rest of the last solution, checked again from this state */
    CONTROLLER_BRAKING,  /* the control of last resort */
    CONTROLLER_ESCAPING, /* no motion keeps every rule, and this one breaks them least */
    CONTROLLER_BAD_INPUT /* the state, the time or a parameter is not finite; there is no control */
} controller_status;

typedef struct {
    controller_status status;
    int verified;        /* whether the prediction keeps every hard rule at its nodes */
    const char *message; /* the rule that it breaks, or the input at fault; else empty */
    int iterations;      /* of Newton's method, failed curves included */
    int steps;           /* of the prediction: the horizon, or fewer in a fallback */
    double dt;           /* their length */
    double states[CONTROLLER_HORIZON + 1][CONTROLLER_STATES];
    double controls[CONTROLLER_HORIZON][CONTROLLER_CONTROLS]; /* apply the first row now */
} controller_result;

/* Write to these between steps. They stay in force until they are changed. */
extern controller_values controller_parameters;

/* Call this first. It sets the parameters to their exported values, and forgets any solution. */
void controller_init(void);

/* Find the control for a state that was measured at `time`, in seconds. The start is warm, unless
 * this is the first step or the clock has gone back or passed the horizon. After `max_iterations`
 * Newton iterations, it takes a fallback.
 */
controller_status controller_step(const double *state, double time, int max_iterations,
                                  controller_result *result);

#ifdef CONTROLLER_ROUTE_ROWS
/* A step along the exported route, which writes the reference itself. Angles may be wrapped.
 * `verified` also requires that no soft rule is broken: the margin, the bounds or a state's limit.
 */
controller_status controller_follow(const double *state, double time, int max_iterations,
                                    controller_result *result);
#endif

const char *controller_status_name(controller_status status);

#ifdef __cplusplus
}
#endif
#endif
