enum { N_E = $n_e, N_F = $n_f, N_D = $n_d, N_Q = $n_q, N_K = $n_k, SETTLING = 200 };

static int all_finite(const real *values, int count)
{
    int answer = 1;
    for (int i = 0; i < count; i++) {
        answer &= isfinite(values[i]) != 0;
    }
    return answer;
}

static real clip(real value, const real *bounds)
{
    return value < bounds[0] ? bounds[0] : value > bounds[1] ? bounds[1] : value;
}

/* Kahan's sum: a slow loop's increments can be smaller than the last digit of what they add to. */
static void accumulate(real *sum, real *lost, real increment)
{
    const real whole = increment + *lost, after = *sum + whole;
    *lost = whole - (after - *sum);
    *sum = after;
}

static void rest(${name}_loop *loop, const real *u)
{
    for (int i = 0; i < N_U; i++) {
        loop->u[i] = loop->given[i] = u[i];
        loop->change[i] = loop->lost_u[i] = loop->lost_change[i] = loop->lost_given[i] = 0;
    }
    for (int i = 0; i < N_K + N_E; i++) {
        loop->state[i] = 0;
    }
    for (int i = 0; i < N_K; i++) {
        loop->lost_state[i] = 0;
    }
    for (int i = 0; i < N_F; i++) {
        loop->surprise[i] = 0;
    }
}

int ${name}_start(${name}_loop *loop, const real *u, const real *y$last_parameters_argument)
{
    const real *const w = $parameters_value;
    real z[N_Z], held[N_U];
    int usable = all_finite(u, N_U) && all_finite(y, N_Y) && all_finite(w, N_W);
    for (int i = 0; i < N_U; i++) {
        usable &= LIMITS[2 * i] <= u[i] && u[i] <= LIMITS[2 * i + 1];
        held[i] = clip(isfinite(u[i]) ? u[i] : 0, LIMITS + 2 * i);
    }
    rest(loop, held);
    for (int i = 0; i < N_W; i++) {
        loop->given[N_U + i] = w[i];
    }
    for (int i = 0; i < N_E; i++) {
        loop->reference[i] = y[SENSED[i]];
    }
    for (int i = 0; i < N_F; i++) {
        loop->seen[i] = y[SENSED[i]];
    }
    for (int i = 0; i < N_Q; i++) {
        loop->p[i] = (P_RANGE[2 * i] + P_RANGE[2 * i + 1]) / 2;
    }
    ${name}_reset(&loop->tracker);
    for (int k = 0; k < SETTLING; k++) {
        ${name}_observe(&loop->tracker, u, y, ${passed_parameters}z);
    }
    return usable;
}

$form_p
/* Move p, after the filter has left this sample's state z. If it has lost that, it starts again. */
static void reschedule(${name}_loop *loop, const real *z, real (*J)[N_V])
{
    real p[N_Q + 1] = {0};
    int is_sound = all_finite(loop->tracker.z, N_A) && all_finite(loop->tracker.usual, N_Y);
    for (int i = 0; i < N_A; i++) {
        is_sound &= all_finite(loop->tracker.covariance[i], N_A);
    }
    if (!is_sound) {
        ${name}_reset(&loop->tracker);
        return;
    }
    add_form_p(LOOKS_AHEAD ? loop->tracker.z : z, loop->given, J, p);
    for (int i = 0; all_finite(p, N_Q) && i < N_Q; i++) {
        loop->p[i] = clip(p[i], P_RANGE + 2 * i);
    }
}

/* out += (terms[0] + p_1 terms[1] + ...) signals, where each term has N_K + N_U rows. */
static void add_scheduled(const real *terms, const real *p, const real *signals, int count,
    real *out)
{
    for (int i = 0; i <= N_Q; i++) {
        for (int r = 0; r < N_K + N_U; r++) {
            real term = 0;
            for (int j = 0; j < count; j++) {
                term += terms[(i * (N_K + N_U) + r) * count + j] * signals[j];
            }
            out[r] += (i ? p[i - 1] : 1) * term;
        }
    }
}

/* The share of the error that a new reference leaves, while u is at a limit. The rest is forgotten:
 * the limit cut off the answer to it, so taking that answer back would kick u. */
static real kept_share(const real *before, const real *after)
{
    real whole = 0, kept = 0;
    for (int i = 0; i < N_E; i++) {
        real weight = 0;
        for (int j = 0; j < N_K; j++) {
            weight += K[j * (N_K + N_E) + N_K + i] * K[j * (N_K + N_E) + N_K + i];
        }
        whole += weight * (before[i] * before[i]);
        kept += weight * (before[i] * after[i]);
    }
    return kept < whole ? (kept > 0 ? kept : 0) / whole : 1;
}

/* Take `out`, which is the state's increment and then v. It gives 1 if a limit has cut. */
static int move(${name}_loop *loop, real *out)
{
    int is_limited = 0;
    for (int i = 0; i < N_U; i++) {
        real slewed, wanted, cut;
        accumulate(loop->change + i, loop->lost_change + i,
            SMOOTHING * (out[N_K + i] - loop->change[i]));
        slewed = clip(loop->change[i], CHANGE_LIMITS + 2 * i);
        cut = slewed - loop->change[i];
        accumulate(loop->u + i, loop->lost_u + i, slewed);
        wanted = loop->u[i];
        loop->u[i] = clip(wanted, LIMITS + 2 * i);
        if (loop->u[i] != wanted) {
            cut += (loop->u[i] - wanted) - loop->lost_u[i];
            loop->lost_u[i] = 0;
        }
        if (cut != 0) {
            /* The controller's state is an estimate of the plant's, so it is told what was cut. */
            is_limited = 1;
            loop->change[i] += cut;
            for (int r = 0; r < N_K; r++) {
                out[r] += CORRECTION[r * N_U + i] * cut;
            }
        }
    }
    for (int r = 0; r < N_K; r++) {
        accumulate(loop->state + r, loop->lost_state + r, out[r]);
    }
    return is_limited;
}

void ${name}_applied(${name}_loop *loop, const real *applied)
{
    real acted[N_U + N_W], before[N_Z + N_Y], after[N_Z + N_Y], forgotten[N_U];
    real state[N_K + N_E] = {0}, signals[N_E + N_F + N_U] = {0}, out[N_K + N_U] = {0};
    real *const misses = signals + N_E + N_F;
    int has_missed = 0;
    for (int i = 0; i < N_U + N_W; i++) {
        acted[i] = i < N_U && isfinite(applied[i]) ? applied[i] : loop->given[i];
    }
    for (int i = 0; i < N_D; i++) {
        acted[DISTURBED[i]] = loop->given[DISTURBED[i]];
    }
    for (int i = 0; i < N_U; i++) {
        misses[i] = acted[i] - loop->given[i];
        has_missed |= misses[i] != 0;
        for (int r = 0; r < N_K; r++) {
            state[r] += CORRECTION[r * N_U + i] * misses[i];
        }
    }
    if (!has_missed) {
        return;
    }
    /* What the last step would have added, had it known the misses as cuts. */
    for (int r = 0; r < N_K; r++) {
        out[r] = state[r];
    }
    add_scheduled(K, loop->p, state, N_K + N_E, out);
    add_scheduled(F, loop->p, signals, N_E + N_F + N_U, out);
    advance_loaded(loop->tracker.z, loop->given, before, 0);
    advance_loaded(loop->tracker.z, acted, after, 0);
    if (!all_finite(after, N_Z + N_Y) || !all_finite(out, N_K + N_U)) {
        return;
    }
    for (int i = 0; i < N_Z; i++) {
        loop->tracker.z[i] += after[i] - before[i];
    }
    for (int i = 0; i < N_U; i++) {
        /* The remembered change may be only a share of the planned one: see `kept_share`. */
        const real planned = (loop->u[i] - loop->given[i]) + (loop->lost_u[i] - loop->lost_given[i]);
        forgotten[i] = planned - loop->change[i];
        /* So that `move` makes it planned + miss + SMOOTHING (out - miss). */
        out[N_K + i] += planned;
        loop->change[i] = planned + misses[i];
        loop->u[i] = loop->given[i] = acted[i];
        loop->lost_u[i] = loop->lost_given[i] = misses[i] != 0 ? 0 : loop->lost_given[i];
    }
    move(loop, out);
    for (int i = 0; i < N_U; i++) {
        loop->change[i] -= forgotten[i];
    }
}

void ${name}_step(${name}_loop *loop, const real *reference, const real *y,
    ${disturbances_argument}${parameters_argument}real *u)
{
    real z[N_A], expected[N_Y], believed[N_Y], J[N_Z + N_Y][N_V], out[N_K + N_U] = {0};
    real signals[N_E + N_F + N_U], before[N_E], seen[N_F], share;
    real *const errors = signals, *const y_changes = signals + N_E;
    real *const u_changes = signals + N_E + N_F;
    const real *const measured = $disturbances_value, *const w = $parameters_value;
    for (int i = 0; i < N_U; i++) {
        u_changes[i] = loop->change[i];
    }
    for (int i = 0; i < N_D; i++) {
        if (isfinite(measured[i])) {
            u_changes[DISTURBED[i]] = measured[i] - loop->u[DISTURBED[i]];
            loop->u[DISTURBED[i]] = measured[i];
        }
    }
    for (int i = 0; i < N_U; i++) {
        u[i] = loop->given[i] = loop->u[i];
        loop->lost_given[i] = loop->lost_u[i];
    }
    for (int i = 0; i < N_W; i++) {
        if (isfinite(w[i])) {
            loop->given[N_U + i] = w[i];
        }
    }
    correct(&loop->tracker, loop->given, y, z, expected, believed);
    predict(&loop->tracker, z, loop->given, J);
    reschedule(loop, z, J);

    for (int i = 0; i < N_F; i++) {
        const int r = SENSED[i];
        /* A load can bias the estimate, so its last miss is added in a gap. */
        if (!isnan(believed[r])) {
            loop->surprise[i] = y[r] - expected[r];
        }
        seen[i] = isnan(believed[r]) ? expected[r] + loop->surprise[i] : y[r];
        y_changes[i] = seen[i] - loop->seen[i];
    }
    for (int i = 0; i < N_E; i++) {
        before[i] = loop->reference[i] - seen[i];
        if (isfinite(reference[i])) {
            loop->reference[i] = reference[i];
        }
        errors[i] = loop->reference[i] - seen[i];
    }
    add_scheduled(K, loop->p, loop->state, N_K + N_E, out);
    add_scheduled(F, loop->p, signals, N_E + N_F + N_U, out);
    share = move(loop, out) ? kept_share(before, errors) : 1;
    for (int i = 0; i < N_K + N_E; i++) {
        loop->state[i] = i < N_K ? share * loop->state[i] : errors[i - N_K];
    }
    for (int i = 0; i < N_U; i++) {
        loop->change[i] *= share;
    }
    if (!all_finite(loop->state, N_K + N_E) || !all_finite(loop->change, N_U)
        || !all_finite(loop->u, N_U) || !all_finite(seen, N_F)) {
        rest(loop, u);
        return;
    }
    for (int i = 0; i < N_F; i++) {
        loop->seen[i] = seen[i];
    }
}
