/* Runs stage functions over strided memory, so that one library serves every horizon.
 *
 * The table holds the number of sweeps and the address of scratch memory. Then, for each sweep:
 * the function's index, how often to call it, its numbers of inputs and outputs, and an
 * (address, stride in bytes) pair for each of those. STAGES and WIDTH are defined ahead of this.
 */
#include <stdint.h>

typedef int (*stage)(const casadi_real **, casadi_real **, casadi_int *, casadi_real *, int);

CASADI_SYMBOL_EXPORT void run(const int64_t *table) {
  static const stage stages[] = {STAGES};
  casadi_real *inputs[WIDTH], *outputs[WIDTH];
  int64_t sweeps = *table++;
  casadi_real *scratch = (casadi_real *)(intptr_t)*table++;
  while (sweeps--) {
    const int64_t count = table[1], n_in = table[2], n_out = table[3];
    const int64_t *in = table + 4, *out = in + 2 * n_in;
    for (int64_t k = 0; k < count; k++) {
      for (int64_t i = 0; i < n_in; i++)
        inputs[i] = (casadi_real *)(intptr_t)(in[2 * i] + k * in[2 * i + 1]);
      for (int64_t i = 0; i < n_out; i++)
        outputs[i] = (casadi_real *)(intptr_t)(out[2 * i] + k * out[2 * i + 1]);
      stages[table[0]]((const casadi_real **)inputs, outputs, 0, scratch, 0);
    }
    table = out + 2 * n_out;
  }
}
