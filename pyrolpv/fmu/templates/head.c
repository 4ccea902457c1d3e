/* Written by pyrolpv. Export it again instead of editing it. */
#include "$name.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef ${name}_real real;

/* All variables are in one array v, by value reference. Each group has a place and a size. */
enum {
$places
};

/* The importer gives the first N_GIVEN. */
enum { N_GIVEN = $n_given, N_VALUES = AT_TIME + 1 };

static const char TOKEN[] = "$token";
$names
$defaults
/* What went wrong, with %s for the name of the variable at `place`. No text means success. */
typedef struct {
    const char *text;
    int place;
} fault;

static fault failure(const char *text, int place)
{
    const fault found = {text, place};
    return found;
}

#define SUCCESS failure(0, 0)

static fault check_finite(const real *v, int first, int count)
{
    for (int i = first; i < first + count; i++) {
        if (!isfinite(v[i])) {
            return failure("%s is NaN or infinite.", i);
        }
    }
    return SUCCESS;
}

/* Each kind has a `memory` and three functions. `begin` sets it from the start values, `show`
 * writes the outputs of the sample that is due, and `take` moves on to the next sample. */
