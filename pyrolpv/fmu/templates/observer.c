typedef ${name}_tracker memory;

/* The inputs whose loads are estimated. */
static const int LOADED[] = {$loaded};

static fault begin(memory *m, const real *v)
{
    ${name}_reset(m);
    memcpy(m->z, v + AT_START, N_Z * sizeof(real));
    return SUCCESS;
}

/* The prediction from the samples before: importers read the outputs before they set this one's. */
static void show(const memory *m, real *v)
{
    real u[N_U + 1];
    memcpy(u, v + AT_U, N_U * sizeof(real));
    for (int i = 0; i < N_LOAD; i++) {
        v[AT_LOAD + i] = m->z[N_Z + i];
        u[LOADED[i]] += m->z[N_Z + i];
    }
    show_signals(m->z, u, v);
}

static fault take(memory *m, const real *v, int is_first)
{
    real z[N_Z];
    const fault found = check_finite(v, 0, N_U + N_W);
    (void)is_first;
    if (found.text) {
        return found;
    }
    ${name}_observe(m, v + AT_U, v + AT_MEASURED, ${parameters}z);
    return check_state(m->z);
}
