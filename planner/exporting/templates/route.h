/* Following the exported route. The reference keeps the route's pace, but waits for a robot that
 * lags. */

static double progress; /* in rows of the route */

static const double *route_row(double row)
{
    return ROUTE[(int)fmin(row, CONTROLLER_ROUTE_ROWS - 1)];
}

controller_status controller_follow(const double *state, double time, int max_iterations,
                                    controller_result *result)
{
    const double turn = 6.283185307179586, elapsed = rint((time - last_time) / p[DT]);
    double unwrapped[OWN_NX];
    if (bad_input(state, time)) return controller_step(state, time, max_iterations, result);
    if (!(time >= last_time))
        progress = 0;
    else if (hypot(state[0] - route_row(progress)[0], state[1] - route_row(progress)[1]) <=
             ROUTE_LAG)
        progress += fmin(elapsed, N);
    EACH(k, NODES) {
        double *row = controller_parameters.p_reference[k];
        EACH(i, OWN_NX) row[i] = route_row(progress + k + 1)[i];
        EACH(j, CONTROLLER_CONTROLS) row[OWN_NX + j] = route_row(progress + k)[OWN_NX + j];
    }
    EACH(i, OWN_NX)
        unwrapped[i] =
            state[i] - IS_ANGLE[i] * turn * rint((state[i] - route_row(progress)[i]) / turn);

    /* After the robot's controls come the room beyond the margin, and the soft rules' violations.
     */
    if (controller_step(unwrapped, time, max_iterations, result) <= CONTROLLER_COLD)
        EACH(k, N)
            for (int j = OWN_NU; j < NU; j++)
                if (own_control(k, j) > ROUTE_BROKEN) {
                    result->verified = 0;
                    result->message = "the margin, the bounds or a state's limit";
                }
    return result->status;
}
