/* Add the velocity form's p, a function of named signals, which stop at the edges of its range. */
static void add_form_p(const real *state, const real *given, real (*J)[N_V], real *p)
{
    enum { N_ALONG = $n_along };
    /* [z; u; w], and then [z(k+1); y] */
    real known[N_POINT + N_Z + N_Y], signals[N_ALONG];
    (void)J;
    load(state, given, known);
    advance(known, known + N_POINT, 0);
    for (int i = 0; i < N_ALONG; i++) {
        signals[i] = ALONG_PLACES[i] < 0 ? ALONG_OFFSET[i] : known[ALONG_PLACES[i]];
        for (int j = 0; ALONG_PLACES[i] < 0 && j < N_Z; j++) {
            signals[i] += ALONG_BASIS[i * N_Z + j] * known[j];
        }
        signals[i] = clip(signals[i], ALONG_RANGE + 2 * i);
    }
    add_network(&ALONG_MAP, signals, p, 0);
}
