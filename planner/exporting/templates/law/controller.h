/* An explicit control law in C99, written by planner.export: linear in each of a table of
 * simplices. */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#include "problem.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Write the control for a state, and return 1. If the law does not cover the state, return 0 and
 * leave `control` as it is. It keeps nothing between calls, and looks at each cell once.
 */
int controller_law(const double *state, double *control);

#ifdef __cplusplus
}
#endif
#endif
