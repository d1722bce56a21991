/* The law at one state. */
#include <stdio.h>

#include "controller.h"

int main(void)
{
    const double state[CONTROLLER_STATES] = CONTROLLER_START;
    double control[CONTROLLER_CONTROLS];

    if (!controller_law(state, control)) {
        printf("the law does not cover this state\n");
        return 1;
    }
    for (int i = 0; i < CONTROLLER_STATES; i++) printf("state[%d] = %g\n", i, state[i]);
    for (int j = 0; j < CONTROLLER_CONTROLS; j++) printf("control[%d] = %g\n", j, control[j]);
    return 0;
}
