/* The function that `library = "libmodel.so:symbol"` calls.
 *
 * p      the n inputs: those listed in `inputs`, or else the free and fixed parameters in file order
 * out    room for n_out results: a theory value for each row of the data, or one log-likelihood
 *
 * A `gradient` function has the same type. Its n_out is n times as large: for each of those results in turn,
 * it writes the derivatives by the n inputs.
 *
 * Return 0 on success. Anything else, or a NaN in out, rejects that one point.
 *
 * Each worker loads the library in a process of its own and calls it from one thread, so it may
 * have global state, and a crash costs one point. With `thread_safe = true` it is called inside
 * fitmpi from several threads at once: that is quicker, but a crash then ends the job.
 */
#ifndef FITMPI_H
#define FITMPI_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Declare your function with this type, so that the compiler checks it: `fitmpi_model decay;` */
typedef int fitmpi_model(const double *p, size_t n, double *out, size_t n_out);

#ifdef __cplusplus
}
#endif

#endif
