/* Compare the law with Python's at random states, in its box and just outside. */
#include <math.h>
#include <stdio.h>

#include "controller.h"
#include "record.h" /* rows of whether the state is covered, the state and the control */

#ifndef TOLERANCE
#define TOLERANCE 1e-8 /* relative for a control above 1 */
#endif

int main(void)
{
    const int count = (int)(sizeof RECORD / sizeof *RECORD);
    int differing = 0, covered = 0;
    double worst = 0;

    for (int k = 0; k < count; k++) {
        const double *row = RECORD[k], *wanted = row + 1 + CONTROLLER_STATES;
        double control[CONTROLLER_CONTROLS] = {0};
        int differs = controller_law(row + 1, control) != row[0];
        for (int j = 0; j < CONTROLLER_CONTROLS; j++) {
            const double gap = fabs(control[j] - wanted[j]) / fmax(1, fabs(wanted[j]));
            differs |= !(gap <= TOLERANCE);
            worst = fmax(worst, gap);
        }
        differing += differs, covered += row[0] > 0;
    }
    printf("%s: %d of %d states agree with Python (%d covered); the largest difference is %.3g\n",
           differing ? "FAILED" : "passed", count - differing, count, covered, worst);
    return differing > 0;
}
