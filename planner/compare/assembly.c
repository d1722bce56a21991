/* The functions that CasADi's NLP interfaces call, as loops over the functions of one stage.
 *
 * One library serves every horizon. CasADi reads a function's sizes once, from `described`, when
 * it loads it. After that the first parameter, p[0], holds the address of the horizon's tables.
 * STAGES, the list of stage functions, is defined ahead of this.
 */
#include <stdint.h>
#include <string.h>

typedef int (*stage)(const double **, double **, casadi_int *, double *, int);

/* Calls of one stage function. Call k takes the unknowns from x + first + k * stride. */
typedef struct {
  int64_t function, calls, first, stride, own, own_size, rows;
  const int64_t *duals; /* where each call's multipliers are */
  int64_t sizes[4];
  const int64_t *places[4]; /* where each entry of each output is added */
} loop;

typedef struct {
  int64_t inputs, outputs, sizes[4];
  const casadi_int *sparsities[8];
  double *duals, *values[4], *scratch;
  loop loops[2];
} table;

CASADI_SYMBOL_EXPORT const table *described;

static int assemble(int which, const double **arg, double **res) {
  static const stage stages[] = {STAGES};
  static const double zero = 0;
  const double *x = arg[0], *p = arg[1];
  const table *t = (const table *)(intptr_t)p[0] + which;
  for (int o = 0; o < t->outputs; o++)
    if (res[o]) memset(res[o], 0, t->sizes[o] * sizeof(double));
  for (const loop *l = t->loops; l < t->loops + 2; l++)
    for (int64_t k = 0; k < l->calls; k++) {
      const double *in[] = {x + l->first + k * l->stride, p + 1, p + l->own + k * l->own_size,
                            t->inputs > 2 && arg[2] ? arg[2] : &zero, t->duals};
      double *out[] = {t->values[0], t->values[1], t->values[2], t->values[3]};
      for (int64_t j = 0; t->inputs > 2 && j < l->rows; j++)
        t->duals[j] = arg[3] ? arg[3][l->duals[k * l->rows + j]] : 0;
      stages[l->function](in, out, 0, t->scratch, 0);
      for (int o = 0; o < t->outputs; o++) {
        const int64_t size = l->sizes[o], *place = l->places[o] + k * size;
        double *restrict sum = res[o];
        for (int64_t j = 0; sum && j < size; j++) sum[place[j]] += out[o][j];
      }
    }
  return 0;
}

#define EXPORT(name, which)                                                                      \
  CASADI_SYMBOL_EXPORT int name(const double **arg, double **res, casadi_int *iw, double *w,     \
                                int memory) { return assemble(which, arg, res); }                \
  CASADI_SYMBOL_EXPORT casadi_int name##_n_in(void) { return described[which].inputs; }          \
  CASADI_SYMBOL_EXPORT casadi_int name##_n_out(void) { return described[which].outputs; }        \
  CASADI_SYMBOL_EXPORT const casadi_int *name##_sparsity_in(casadi_int i) {                      \
    return described[which].sparsities[i];                                                       \
  }                                                                                              \
  CASADI_SYMBOL_EXPORT const casadi_int *name##_sparsity_out(casadi_int i) {                     \
    return described[which].sparsities[4 + i];                                                   \
  }
