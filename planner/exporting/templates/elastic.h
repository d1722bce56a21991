/* What controller.c calls in elastic.c. */

void controller_elastic_reset(void);

/* Write the controls that break the rules least, at these prices, and return the length of a step;
 * or 0 on failure. The start is warm if it `resumes`. `spent` counts iterations up to `limit`.
 */
double controller_elastic_solve(const double *state, double time, const double *prices, int resumes,
                                double (*remaining)[OWN_NU], int *spent, int limit,
                                double (*controls)[OWN_NU]);
