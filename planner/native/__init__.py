"""Machine code made in this process: vector kernels, search routines, and their cache."""
