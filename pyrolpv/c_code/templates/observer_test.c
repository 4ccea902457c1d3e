static int check_observer(void)
{
    ${name}_tracker tracker;
    real z[N_Z];
    int passed = 1;
    ${name}_reset(&tracker);
    for (int k = 0; k < TEST_STEPS; k++) {
        ${name}_observe(&tracker, TEST_U + k * N_U, TEST_Y + k * N_Y, ${replayed_parameters}z);
        passed &= agree(z, TEST_Z + k * N_Z, Z_SCALE, N_Z);
    }
    return passed;
}
