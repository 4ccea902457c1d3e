typedef ${name}_loop memory;

/* Places among the plant's inputs. */
static const int MOVED[] = {$moved}, DISTURBED[] = {$disturbed};

/* Take over a plant that rests at the start values in `given` and at the measurements in v. */
static fault take_over(memory *m, const real *given, const real *v)
{
    real u[N_U + N_D];
    for (int i = 0; i < N_U; i++) {
        u[MOVED[i]] = given[AT_START + i];
    }
    for (int i = 0; i < N_D; i++) {
        u[DISTURBED[i]] = v[AT_D + i];
    }
    return ${name}_start(m, u, v + AT_MEASURED$last_parameters)
        ? SUCCESS
        : failure("An input starts outside the controller's limits: check start values like %s.",
              AT_START);
}

/* Some importers connect no signals before the first step, so that takes over again. */
static fault begin(memory *m, const real *v)
{
    return take_over(m, v, DEFAULTS);
}

static void show(const memory *m, real *v)
{
    for (int i = 0; i < N_U; i++) {
        v[AT_U + i] = m->u[MOVED[i]];
    }
}

static fault take(memory *m, const real *v, int is_first)
{
    real u[N_U + N_D];
    if (is_first) {
        fault found = check_finite(v, AT_MEASURED, N_MEASURED + N_D + N_W);
        found = found.text ? found : take_over(m, v, v);
        if (found.text) {
            return found;
        }
    }
    ${name}_step(m, v + AT_REFERENCE, v + AT_MEASURED, ${disturbances}${parameters}u);
    return SUCCESS;
}
