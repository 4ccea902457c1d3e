/* On the recorded outputs of a short run. */
static int check_replay(void)
{
    ${name}_loop loop;
    real u[N_U];
    int passed = ${name}_start(&loop, TEST_U0, TEST_Y0$first_parameters);
    for (int k = 0; k < TEST_STEPS; k++) {
        ${name}_step(&loop, TEST_REFERENCE, TEST_Y + k * N_Y,
            ${replayed_disturbances}${replayed_parameters}u);
        passed &= agree(u, TEST_U + k * N_U, U_SCALE, N_U);
    }
    return passed;
}

/* Around the model, for so long that the inputs have clearly moved. A slow loop hardly moves them
 * in the short run, which a controller that does nothing would pass. */
static int check_closed_loop(void)
{
    ${name}_loop loop;
    real z[N_Z], y[N_Y], u[N_U] = {0};
    int passed = ${name}_start(&loop, TEST_U0, TEST_Y0$first_parameters);
    for (int i = 0; i < N_Z; i++) {
        z[i] = LONG_Z0[i];
    }
    for (long k = 0; k < LONG_STEPS; k++) {
        ${name}_simulate(z, loop.u, ${held_parameters}y);
        ${name}_step(&loop, TEST_REFERENCE, y, ${held_disturbances}${held_parameters}u);
    }
    for (int i = 0; i < N_U; i++) {
        passed &= fabs$f(u[i] - LONG_U[i]) <= LONG_TOLERANCE[i];
    }
    return passed;
}

static int check_controller(void)
{
    return check_replay() && check_closed_loop();
}
