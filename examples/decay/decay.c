#include <math.h>

#include "fitmpi.h"

fitmpi_model decay;

/* The rows of the data are a quarter of a second apart. */
int decay(const double *p, size_t n, double *out, size_t n_out) {
    if (n != 3) return 1;
    for (size_t row = 0; row < n_out; row++) out[row] = p[0] * exp(-p[1] * row / 4) + p[2];
    return 0;
}
