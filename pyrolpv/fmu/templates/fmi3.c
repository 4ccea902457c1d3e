#include "fmi3Functions.h"

typedef struct {
    state s;
    fmi3LogMessageCallback logger;
    fmi3InstanceEnvironment environment;
} component;

static fmi3Status outcome(void *c, fault found)
{
    const component *self = c;
    char message[MESSAGE_SIZE];
    if (found.text && self && self->logger) {
        snprintf(message, sizeof message, found.text, NAMES[found.place]);
        self->logger(self->environment, fmi3Error, "logStatusError", message);
    }
    return found.text ? fmi3Error : fmi3OK;
}

static fmi3Instance refuse(fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger)
{
    if (logger) {
        logger(environment, fmi3Error, "logStatusError", FOREIGN);
    }
    return 0;
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String folder,
    fmi3Boolean visible, fmi3Boolean logs, fmi3Boolean has_events, fmi3Boolean may_return,
    const fmi3ValueReference watched[], size_t n_watched, fmi3InstanceEnvironment environment,
    fmi3LogMessageCallback logger, fmi3IntermediateUpdateCallback update)
{
    component *self;
    (void)name, (void)folder, (void)visible, (void)logs, (void)has_events, (void)may_return;
    (void)watched, (void)n_watched, (void)update;
    if (!token || strcmp(token, TOKEN) != 0) {
        return refuse(environment, logger);
    }
    self = calloc(1, sizeof *self);
    if (self) {
        self->logger = logger;
        self->environment = environment;
        reset(&self->s);
    }
    return self;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String folder,
    fmi3Boolean visible, fmi3Boolean logs, fmi3InstanceEnvironment environment,
    fmi3LogMessageCallback logger)
{
    (void)name, (void)token, (void)folder, (void)visible, (void)logs;
    return refuse(environment, logger);
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token,
    fmi3String folder, fmi3Boolean visible, fmi3Boolean logs, fmi3InstanceEnvironment environment,
    fmi3LogMessageCallback logger, fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
    fmi3UnlockPreemptionCallback unlock)
{
    (void)name, (void)token, (void)folder, (void)visible, (void)logs;
    (void)update, (void)lock, (void)unlock;
    return refuse(environment, logger);
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance,
    fmi3Float64 tolerance, fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    STATE->start_time = STATE->v[AT_TIME] = start;
    return fmi3OK;
}

static const char SCALARS[] = "Each variable has one value.";

fmi3Status fmi3GetFloat64(fmi3Instance c, const fmi3ValueReference places[], size_t n,
    fmi3Float64 to[], size_t n_values)
{
    return outcome(c, n == n_values ? get_values(STATE, places, n, to) : failure(SCALARS, 0));
}

fmi3Status fmi3SetFloat64(fmi3Instance c, const fmi3ValueReference places[], size_t n,
    const fmi3Float64 values[], size_t n_values)
{
    return outcome(c, n == n_values ? set_values(STATE, places, n, values) : failure(SCALARS, 0));
}

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 size, fmi3Boolean is_final,
    fmi3Boolean *has_event, fmi3Boolean *must_end, fmi3Boolean *is_early, fmi3Float64 *reached)
{
    const fault found = do_step(STATE, time, size);
    (void)is_final;
    *has_event = *must_end = *is_early = fmi3False;
    *reached = STATE->v[AT_TIME];
    return outcome(c, found);
}
