/* A closed loop whose plant is the controller's own prediction. Copy it, and put your robot there.
 */
#include <stdio.h>

#include "controller.h"

int main(void)
{
    static controller_result result;
    double state[CONTROLLER_STATES] = CONTROLLER_START, time = 0;

    controller_init(); /* then write to controller_parameters whenever they change */
    for (int k = 0; k < CONTROLLER_RUN_STEPS; k++) {
#ifdef CONTROLLER_ROUTE_ROWS
        controller_follow(state, time, 5000, &result);
#else
        controller_step(state, time, 5000, &result);
#endif
        printf("t = %-7.4g %-8s %4d iterations, state", time, controller_status_name(result.status),
               result.iterations);
        for (int i = 0; i < CONTROLLER_STATES; i++) printf(" % .4f", state[i]);
        printf(", control");
        for (int j = 0; j < CONTROLLER_CONTROLS; j++) printf(" % .4f", result.controls[0][j]);
        printf(" %s\n", result.message);
        if (result.status == CONTROLLER_BAD_INPUT) return 1;

        /* Here a robot applies result.controls[0], waits, and measures its state. */
        for (int i = 0; i < CONTROLLER_STATES; i++) state[i] = result.states[1][i];
        time += result.dt;
    }
    return 0;
}
