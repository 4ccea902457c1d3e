/* y, x and z, at the state z and the input u. */
static void show_signals(const real *z, const real *u, real *v)
{
    real next[N_Z];
#if $n_x
    real s[${NAME}_N_S];
    ${name}_decode(z, s);
    memcpy(v + AT_X, s, N_X * sizeof(real));
#endif
    memcpy(v + AT_Z, z, sizeof next);
    memcpy(next, z, sizeof next);
    ${name}_simulate(next, u, ${parameters}v + AT_Y);
}

static fault check_state(const real *z)
{
    return check_finite(z, 0, N_Z).text
        ? failure("The state has diverged. Are the inputs in the range and units of the data?", 0)
        : SUCCESS;
}
