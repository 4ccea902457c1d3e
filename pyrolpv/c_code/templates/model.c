static void join(const real *z, const real *u, const real *w, real *point)
{
    for (int j = 0; j < N_POINT; j++) {
        point[j] = j < N_Z ? z[j] : j < N_V ? u[j - N_Z] : w[j - N_V];
    }
}

/* after = [z(k+1); y] = M(p) (point - ORIGIN) + OFFSET. J, if not null, gets its derivative. */
static void advance(const real *point, real *after, real (*J)[N_V])
{
    real p[1 + N_P] = {1}, by_v[1 + N_P][N_V] = {{0}};
    add_network(&SCHEDULING_MAP, point, p + 1, J ? by_v + 1 : 0);
    for (int r = 0; r < N_Z + N_Y; r++) {
        real total = 0;
        for (int i = 0; i <= N_P; i++) {
            const real *row = M + (i * (N_Z + N_Y) + r) * N_POINT;
            real term = 0;
            for (int j = 0; j < N_POINT; j++) {
                term += row[j] * (point[j] - ORIGIN[j]);
            }
            total += p[i] * term;
            for (int j = 0; J && j < N_V; j++) {
                J[r][j] = (i ? J[r][j] : 0) + p[i] * row[j] + term * by_v[i][j];
            }
        }
        after[r] = total + OFFSET[r];
    }
}

void ${name}_simulate(real *z, const real *u, ${parameters_argument}real *y)
{
    real point[N_POINT], after[N_Z + N_Y];
    join(z, u, $parameters_value, point);
    advance(point, after, 0);
    for (int r = 0; r < N_Z + N_Y; r++) {
        *(r < N_Z ? z + r : y + (r - N_Z)) = after[r];
    }
}

void ${name}_schedule(const real *z, const real *u, ${parameters_argument}real *p)
{
    real point[N_POINT];
    join(z, u, $parameters_value, point);
    for (int i = 0; i < N_P; i++) {
        p[i] = 0;
    }
    add_network(&SCHEDULING_MAP, point, p, 0);
}
