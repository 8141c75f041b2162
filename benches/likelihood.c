/* The log-likelihood of NIST's Gauss3 model, as one would write it by hand. */
#include <math.h>
#include <stddef.h>

double log_likelihood(const double *b, const double *x, const double *y, size_t rows, double sigma) {
    double sum = 0;
    for (size_t i = 0; i < rows; i++) {
        double u = (x[i] - b[3]) / b[4], v = (x[i] - b[6]) / b[7];
        double r = (b[0] * exp(-b[1] * x[i]) + b[2] * exp(-u * u) + b[5] * exp(-v * v) - y[i]) / sigma;
        sum += r * r;
    }
    return -0.5 * sum;
}
