/* Find the cells that hold a state, and interpolate in the one that costs least there. */
#include "controller.h"

enum { NX = CONTROLLER_STATES, NU = CONTROLLER_CONTROLS };

/* Places are shares of the law's box. */
typedef struct {
    double place[NX], control[NU], cost;
} Node;

typedef struct {
    double low[NX], high[NX];
    double slopes[NX + 1][NX]; /* of the barycentric coordinates */
    double slack[NX + 1];      /* how negative each may be, lest rounding open a crack */
    int nodes[NX + 1];
} Cell;

#include "table.h"

static int holds(const Cell *cell, const double *place, double *weights)
{
    for (int i = 0; i < NX; i++)
        if (!(cell->low[i] <= place[i] && place[i] <= cell->high[i])) return 0;
    for (int corner = 0; corner <= NX; corner++) {
        weights[corner] = corner == 0;
        for (int i = 0; i < NX; i++)
            weights[corner] +=
                cell->slopes[corner][i] * (place[i] - NODES[cell->nodes[0]].place[i]);
        if (weights[corner] < -cell->slack[corner]) return 0;
    }
    return 1;
}

int controller_law(const double *state, double *control)
{
    double place[NX], weights[NX + 1], least = 0;
    int is_covered = 0;
    for (int i = 0; i < NX; i++) place[i] = (state[i] - BOX[i][0]) / (BOX[i][1] - BOX[i][0]);
    for (const Cell *cell = CELLS; cell < CELLS + sizeof CELLS / sizeof *CELLS; cell++) {
        double cost = 0;
        if (!holds(cell, place, weights)) continue;
        for (int corner = 0; corner <= NX; corner++)
            cost += weights[corner] * NODES[cell->nodes[corner]].cost;
        if (is_covered && cost >= least) continue;
        is_covered = 1, least = cost;
        for (int j = 0; j < NU; j++) {
            control[j] = 0;
            for (int corner = 0; corner <= NX; corner++)
                control[j] += weights[corner] * NODES[cell->nodes[corner]].control[j];
        }
    }
    return is_covered;
}
