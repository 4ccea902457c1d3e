/* Compares this build with what Python computed. Its exit status is 0 if they agree:
 *
 *     cc -std=c99 $name.c ${name}_selftest.c -lm -o selftest && ./selftest
 *
 * On a target, define ${NAME}_NO_MAIN and call ${name}_selftest(), which gives 1 if they agree. */
#include "$name.h"

#include <math.h>

typedef ${name}_real real;

enum { N_Z = $n_z, N_U = $n_u, N_W = $n_w, N_Y = $n_y };

$expected
/* Within a share of each signal's range. Where Python's run diverged, nothing is expected. */
static int agree(const real *found, const real *expected, const real *scale, int count)
{
    int answer = 1;
    for (int i = 0; i < count; i++) {
        answer &= isnan(expected[i]) || fabs$f(found[i] - expected[i]) <= $tolerance * scale[i];
    }
    return answer;
}
