/* Add the velocity form's p, which is affine in the Jacobian. J is that at this sample's state. */
static void add_form_p(const real *state, const real *given, real (*J)[N_V], real *p)
{
    real after[N_Z + N_Y];
    if (LOOKS_AHEAD) {
        advance_loaded(state, given, after, J);
    }
    for (int i = 0; i < N_Q; i++) {
        for (int r = 0; r < N_Z + N_F; r++) {
            const real *row = J[r < N_Z ? r : N_Z + SENSED[r - N_Z]];
            for (int j = 0; j < N_V; j++) {
                p[i] += P_WEIGHTS[(i * (N_Z + N_F) + r) * N_V + j] * row[j];
            }
        }
        p[i] += P_OFFSET[i];
    }
}
