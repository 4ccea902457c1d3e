/* An FMI 2 Model Exchange FMU: d level / dt = gain * flow - level, and spill = level + flow.
   A state event empties it whenever the level reaches one. */
#include <stdlib.h>

enum { FLOW, LEVEL, RATE, SPILL, GAIN, COUNT };
typedef struct { int flags[5]; double time; } Events;

static double *now(double *v) {
    v[RATE] = v[GAIN] * v[FLOW] - v[LEVEL];
    v[SPILL] = v[LEVEL] + v[FLOW];
    return v;
}

void *fmi2Instantiate(void) {
    double *v = calloc(COUNT, sizeof(double));
    v[GAIN] = 1;
    return v;
}

void fmi2FreeInstance(double *v) { free(v); }

int fmi2GetReal(double *v, const unsigned *at, size_t n, double *values) {
    while (n--) values[n] = now(v)[at[n]];
    return 0;
}

int fmi2SetReal(double *v, const unsigned *at, size_t n, const double *values) {
    while (n--) v[at[n]] = values[n];
    return 0;
}

int fmi2NewDiscreteStates(double *v, Events *events) {
    *events = (Events){{0}, 0};
    if (v[LEVEL] >= 1) v[LEVEL] = 0;
    return 0;
}

int fmi2CompletedIntegratorStep(double *v, int fresh, int *event, int *end) { return *event = *end = 0; }
int fmi2GetContinuousStates(double *v, double *x) { *x = v[LEVEL]; return 0; }
int fmi2SetContinuousStates(double *v, double *x) { v[LEVEL] = *x; return 0; }
int fmi2GetDerivatives(double *v, double *rate) { *rate = now(v)[RATE]; return 0; }
int fmi2GetEventIndicators(double *v, double *z) { *z = v[LEVEL] - 1; return 0; }
int fmi2GetNominalsOfContinuousStates(double *v, double *size) { *size = 1; return 0; }
