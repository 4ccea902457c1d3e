/* All that changes. It holds no pointer, so a copy of its bytes is a saved state. */
typedef struct {
    char token[sizeof TOKEN];
    real v[N_VALUES];
    memory m;
    real start_time;
    long long taken; /* how many samples are behind */
    int is_running; /* whether the initialisation is over */
    int is_due; /* whether the time is that of the next sample; if not, the outputs are held */
    int is_shown; /* whether the outputs in v are up to date */
} state;

static void reset(state *s)
{
    memset(s, 0, sizeof *s);
    memcpy(s->token, TOKEN, sizeof TOKEN);
    memcpy(s->v, DEFAULTS, sizeof s->v);
    s->is_due = 1;
}

static fault refresh(state *s)
{
    if (s->is_due && !s->is_shown) {
        const fault found = s->is_running ? SUCCESS : begin(&s->m, s->v);
        if (found.text) {
            return found;
        }
        show(&s->m, s->v);
        s->is_shown = 1;
    }
    return SUCCESS;
}

static fault start_running(state *s)
{
    fault found = check_finite(s->v, AT_START, N_START);
    found = found.text ? found : refresh(s);
    s->is_running = !found.text;
    return found;
}

static fault get_values(state *s, const unsigned *places, size_t count, real *values)
{
    const fault found = refresh(s);
    for (size_t i = 0; i < count; i++) {
        if (places[i] >= N_VALUES) {
            return failure("No variable has that value reference.", 0);
        }
        values[i] = s->v[places[i]];
    }
    return found;
}

static fault set_values(state *s, const unsigned *places, size_t count, const real *values)
{
    s->is_shown = 0;
    for (size_t i = 0; i < count; i++) {
        const int place = (int)places[i];
        if (places[i] >= N_VALUES) {
            return failure("No variable has that value reference.", 0);
        }
        if (place >= N_GIVEN) {
            return failure("%s is no input or parameter, so it cannot be set.", place);
        }
        if (place >= AT_START && s->is_running && values[i] != s->v[place]) {
            return failure("%s cannot be set after the initialisation.", place);
        }
        s->v[place] = values[i];
    }
    return SUCCESS;
}

/* Take each sample from `time` up to, but not at, the step's end, with the inputs as they stand. */
static fault do_step(state *s, real time, real size)
{
    const real end = (time + size - s->start_time) / ${NAME}_DT;
    /* In samples. An importer that sums its steps gathers rounding as the time grows. */
    const real slack = fmin(1e-6 + 1e-9 * fabs(time) / ${NAME}_DT, 0.01);
    if (!s->is_running) {
        return failure("A step needs the initialisation to be over.", 0);
    }
    if (!isfinite(end) || size < 0 || time < s->v[AT_TIME] - fmax(size / 2, slack * ${NAME}_DT)) {
        return failure("A step must go forward. To go back, restore a saved state.", 0);
    }
    for (; (real)s->taken < end - slack; s->taken++) {
        fault found;
        if (!s->is_due || !s->is_shown) {
            show(&s->m, s->v);
        }
        found = take(&s->m, s->v, s->taken == 0);
        s->is_shown = 0;
        if (found.text) {
            return found;
        }
    }
    s->is_due = (real)s->taken <= end + slack;
    s->v[AT_TIME] = time + size;
    return SUCCESS;
}

/* Into the saved state, or into a new one if that is null. */
static fault save(const void *bytes, size_t size, void **saved)
{
    if (size != sizeof(state) || memcmp(bytes, TOKEN, sizeof TOKEN) != 0) {
        return failure("The saved state is not from this FMU.", 0);
    }
    *saved = *saved ? *saved : malloc(size);
    if (!*saved) {
        return failure("There is not enough memory to save the state.", 0);
    }
    memcpy(*saved, bytes, size);
    return SUCCESS;
}

static fault copy_state(void *to, size_t size, const void *saved)
{
    if (!saved || size < sizeof(state)) {
        return failure("The saved state is missing, or there is too little room for it.", 0);
    }
    memcpy(to, saved, sizeof(state));
    return SUCCESS;
}

enum { MESSAGE_SIZE = 512 };

/* An instance starts with its state. */
#define STATE ((state *)c)

static const char FOREIGN[] = "This binary is for Co-Simulation, with its own modelDescription.xml.";
