#ifndef FMI2_FUNCTION_PREFIX
#define FMI2_FUNCTION_PREFIX ${identifier}_
#endif
#include "fmi2Functions.h"

typedef struct {
    state s;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[128];
} component;

static fmi2Status outcome(void *c, fault found)
{
    const component *self = c;
    char message[MESSAGE_SIZE];
    if (found.text && self && self->logger) {
        snprintf(message, sizeof message, found.text, NAMES[found.place]);
        self->logger(self->environment, self->name, fmi2Error, "logStatusError", "%s", message);
    }
    return found.text ? fmi2Error : fmi2OK;
}

const char *fmi2GetTypesPlatform(void)
{
    return fmi2TypesPlatform;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String token, fmi2String folder,
    const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logs)
{
    component *self = calloc(1, sizeof *self);
    (void)folder, (void)visible, (void)logs;
    if (!self) {
        return 0;
    }
    snprintf(self->name, sizeof self->name, "%s", name ? name : "");
    if (functions) {
        self->logger = functions->logger;
        self->environment = functions->componentEnvironment;
    }
    if (type != fmi2CoSimulation || !token || strcmp(token, TOKEN) != 0) {
        outcome(self, failure(FOREIGN, 0));
        free(self);
        return 0;
    }
    reset(&self->s);
    return self;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
    fmi2Real start, fmi2Boolean has_stop, fmi2Real stop)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    STATE->start_time = STATE->v[AT_TIME] = start;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c)
{
    (void)c;
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference places[], size_t n, fmi2Real to[])
{
    return outcome(c, get_values(STATE, places, n, to));
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference places[], size_t n,
    const fmi2Real values[])
{
    return outcome(c, set_values(STATE, places, n, values));
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real size, fmi2Boolean is_final)
{
    (void)is_final;
    return outcome(c, do_step(STATE, time, size));
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value)
{
    *value = STATE->v[AT_TIME];
    return kind == fmi2LastSuccessfulTime ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value)
{
    (void)c;
    *value = fmi2False;
    return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}
