/* The filter's state is z and then the loads. COLUMNS has the place of each in [z; u]. */
enum { N_A = N_Z + $n_l };

static const real WILD = 6, LEAST_WILD = (real)0.05, PATIENCE = 2, FORGETTING = (real)0.05;

void ${name}_reset(${name}_tracker *tracker)
{
    for (int i = 0; i < N_A; i++) {
        tracker->z[i] = i < N_Z ? Z_MEAN[i] : 0;
        for (int j = 0; j < N_A; j++) {
            tracker->covariance[i][j] = FIRST_COVARIANCE[i * N_A + j];
        }
    }
    for (int r = 0; r < N_Y; r++) {
        tracker->usual[r] = 0;
        /* As if after a streak, so that an unusual first state is believed at once. */
        tracker->streak[r] = 7;
    }
}

/* The point at the filter's state. Here and below, `given` is [u; w]. */
static void load(const real *state, const real *given, real *point)
{
    join(state, given, given + N_U, point);
    for (int i = N_Z; i < N_A; i++) {
        point[COLUMNS[i]] += state[i];
    }
}

static void advance_loaded(const real *state, const real *given, real *after, real (*J)[N_V])
{
    real point[N_POINT];
    load(state, given, point);
    advance(point, after, J);
}

/* What row i of a covariance, P, adds to the variance of the output whose Jacobian is C. */
static real variance_of(const real *C, const real *P, int i)
{
    real total = 0;
    for (int j = 0; j < N_A; j++) {
        total += C[COLUMNS[i]] * P[j] * C[COLUMNS[j]];
    }
    return total;
}

/* Whether to skip output r. After a jump, the covariance grows until it explains the miss. */
static int is_wild(${name}_tracker *tracker, int r, real miss, real variance, const real *C)
{
    const real usual = tracker->usual[r] > 1 ? tracker->usual[r] : 1, size = fabs$f(miss);
    if (size > WILD * sqrt$f(usual * variance) && size > LEAST_WILD * Y_SPREAD[r]) {
        real whole = miss * miss;
        if ((real)tracker->streak[r] < PATIENCE + size / Y_SPREAD[r]) {
            tracker->streak[r] += tracker->streak[r] < 2000000000L;
            return 1;
        }
        for (int i = 0; i < N_A; i++) {
            whole += variance_of(C, FIRST_COVARIANCE + i * N_A, i);
        }
        for (int i = 0; i < N_A; i++) {
            for (int j = 0; j < N_A; j++) {
                tracker->covariance[i][j] += miss * miss / whole * FIRST_COVARIANCE[i * N_A + j];
            }
        }
    }
    tracker->streak[r] = 0;
    tracker->usual[r] += FORGETTING * (miss * miss / variance - tracker->usual[r]);
    return 0;
}

/* This sample's state. `believed` gets y, with NaN for what is skipped. */
static void correct(${name}_tracker *tracker, const real *given, const real *y, real *state,
    real *expected, real *believed)
{
    real (*P)[N_A] = tracker->covariance;
    real after[N_Z + N_Y], J[N_Z + N_Y][N_V], gain[N_A], variances[N_Y];
    advance_loaded(tracker->z, given, after, J);
    for (int i = 0; i < N_A; i++) {
        state[i] = tracker->z[i];
    }
    for (int r = 0; r < N_Y; r++) {
        expected[r] = after[N_Z + r];
        variances[r] = SENSOR_NOISE[r];
        for (int i = 0; i < N_A; i++) {
            variances[r] += variance_of(J[N_Z + r], P[i], i);
        }
    }
    for (int r = 0; r < N_Y; r++) {
        const int is_sound = isfinite(y[r])
            && !is_wild(tracker, r, y[r] - expected[r], variances[r], J[N_Z + r]);
        believed[r] = is_sound ? y[r] : (real)NAN;
    }
    /* The sensors' noises are independent, so they are taken one by one, with no inverse. */
    for (int r = 0; r < N_Y; r++) {
        const real *C = J[N_Z + r];
        real miss = y[r] - expected[r], variance = SENSOR_NOISE[r];
        if (isnan(believed[r])) {
            continue;
        }
        for (int i = 0; i < N_A; i++) {
            gain[i] = 0;
            for (int j = 0; j < N_A; j++) {
                gain[i] += P[i][j] * C[COLUMNS[j]];
            }
            miss -= C[COLUMNS[i]] * (state[i] - tracker->z[i]);
            variance += C[COLUMNS[i]] * gain[i];
        }
        for (int i = 0; i < N_A; i++) {
            const real share = gain[i] / variance;
            state[i] += share * miss;
            for (int j = 0; j <= i; j++) {
                P[i][j] -= share * gain[j];
                P[j][i] = P[i][j];
            }
        }
    }
}

/* From this sample's state to the next one's. J gets the model's Jacobian at the first. */
static void predict(${name}_tracker *tracker, const real *state, const real *given, real (*J)[N_V])
{
    real (*P)[N_A] = tracker->covariance;
    real after[N_Z + N_Y], A[N_A][N_A], AP[N_A][N_A];
    advance_loaded(state, given, after, J);
    for (int i = 0; i < N_A; i++) {
        tracker->z[i] = i < N_Z ? after[i] : state[i];
        for (int j = 0; j < N_A; j++) {
            A[i][j] = i < N_Z ? J[i][COLUMNS[j]] : (real)(i == j);
        }
        for (int j = 0; j < N_A; j++) {
            AP[i][j] = 0;
            for (int k = 0; k < N_A; k++) {
                AP[i][j] += A[i][k] * P[j][k];
            }
        }
    }
    for (int i = 0; i < N_A; i++) {
        for (int j = 0; j <= i; j++) {
            real total = PROCESS_NOISE[i * N_A + j];
            for (int k = 0; k < N_A; k++) {
                total += AP[i][k] * A[j][k];
            }
            P[i][j] = P[j][i] = total;
        }
    }
}

void ${name}_observe(${name}_tracker *tracker, const real *u, const real *y,
    ${parameters_argument}real *z)
{
    real state[N_A], expected[N_Y], believed[N_Y], J[N_Z + N_Y][N_V], point[N_POINT];
    join(tracker->z, u, $parameters_value, point);
    correct(tracker, point + N_Z, y, state, expected, believed);
    predict(tracker, state, point + N_Z, J);
    for (int i = 0; i < N_Z; i++) {
        z[i] = state[i];
    }
}
