/* A correlated Gaussian that sleeps, so that a few cores can stand in for many.
 * The sleep is lognormal with sigma 0.5, and its mean is SLEEP_SECONDS. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static double uniform(uint64_t *state) {
    uint64_t z = *state += 0x9e3779b97f4a7c15u;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return (((z ^ (z >> 31)) >> 12) + 0.5) / 4503599627370496.0;
}

int sleeper(const double *p, size_t n, double *out, size_t n_out) {
    uint64_t state = n_out, bits;
    *out = 0;
    for (size_t i = 0; i < n; i++) {
        double step = p[i] - (i ? 0.8 * p[i - 1] : 0);
        *out -= step * step / 2;
        memcpy(&bits, &p[i], sizeof bits);
        state = state * 0x100000001b3u + bits;
    }
    double radius = sqrt(-2 * log(uniform(&state)));
    double seconds = atof(getenv("SLEEP_SECONDS")) * exp(0.5 * radius * cos(2 * M_PI * uniform(&state)) - 0.125);
    struct timespec left = {(time_t)seconds, (long)(fmod(seconds, 1) * 1e9)};
    while (seconds > 0 && nanosleep(&left, &left)) {}
    return 0;
}
