/* Replay the states of a closed loop that Python drove, and compare the controls and statuses. */
#include <limits.h>
#include <math.h>
#include <stdio.h>

#include "controller.h"
#include "record.h" /* rows of the time, the status, the state and the control */

#ifndef TOLERANCE
#define TOLERANCE 1e-8 /* relative for a control above 1 */
#endif

int main(void)
{
    static controller_result result;
    const int count = (int)(sizeof RECORD / sizeof *RECORD);
    int differing = 0, most = 0, kinds[CONTROLLER_BAD_INPUT + 1] = {0};
    double worst = 0;

    controller_init();
    for (int k = 0; k < count; k++) {
        const double *row = RECORD[k], *control = row + 2 + CONTROLLER_STATES;
#ifdef CONTROLLER_ROUTE_ROWS
        controller_follow(row + 2, row[0], INT_MAX, &result);
#else
        controller_step(row + 2, row[0], INT_MAX, &result);
#endif
        int differs = result.status != (controller_status)row[1];
        for (int j = 0; j < CONTROLLER_CONTROLS; j++) {
            const double gap = fabs(result.controls[0][j] - control[j]) / fmax(1, fabs(control[j]));
            differs |= !(gap <= TOLERANCE);
            worst = fmax(worst, gap);
        }
        if (differs && !differing++)
            printf("step %d is the first to differ: %s here, and %s in Python\n", k,
                   controller_status_name(result.status),
                   controller_status_name((controller_status)row[1]));
        kinds[result.status]++;
        if (result.iterations > most) most = result.iterations;
    }
    printf("%d warm, %d cold, %d previous, %d braking, %d escaping; at most %d iterations\n",
           kinds[0], kinds[1], kinds[2], kinds[3], kinds[4], most);
    printf("%s: %d of %d steps agree with Python; the largest difference is %.3g\n",
           differing ? "FAILED" : "passed", count - differing, count, worst);
    return differing > 0;
}
