static int check_model(void)
{
    real z[N_Z], y[N_Y + 1] = {0};
    int passed = 1;
    for (int i = 0; i < N_Z; i++) {
        z[i] = MODEL_Z[i];
    }
    for (int k = 0; k < MODEL_STEPS; k++) {
        ${name}_simulate(z, MODEL_U + k * N_U, ${model_parameters}y);
        passed &= agree(z, MODEL_Z + (k + 1) * N_Z, Z_SCALE, N_Z);
        passed &= agree(y, MODEL_Y + k * N_Y, Y_SCALE, N_Y);
    }
    return passed;
}
