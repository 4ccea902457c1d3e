typedef struct {
    real z[N_Z];
} memory;

static fault begin(memory *m, const real *v)
{
    memcpy(m->z, v + AT_START, sizeof m->z);
    return SUCCESS;
}

static void show(const memory *m, real *v)
{
    show_signals(m->z, v + AT_U, v);
}

static fault take(memory *m, const real *v, int is_first)
{
    real y[N_Y + 1];
    const fault found = check_finite(v, 0, N_U + N_W);
    (void)is_first;
    if (found.text) {
        return found;
    }
    ${name}_simulate(m->z, v + AT_U, ${parameters}y);
    return check_state(m->z);
}
