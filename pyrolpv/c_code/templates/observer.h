#define ${NAME}_N_L $n_l /* loads that are estimated */

/* The extended Kalman filter, as predicted for the next sample. The loads follow z in its array, in
 * the order of their inputs. */
typedef struct {
    ${name}_real z[${NAME}_N_Z + ${NAME}_N_L];
    ${name}_real covariance[${NAME}_N_Z + ${NAME}_N_L][${NAME}_N_Z + ${NAME}_N_L];
    ${name}_real usual[${NAME}_N_Y]; /* the latest square misses, over their expected variance */
    long streak[${NAME}_N_Y]; /* how many samples in a row were skipped as wild */
} ${name}_tracker;

/* Start it with no knowledge of the state. */
void ${name}_reset(${name}_tracker *tracker);

/* Take this sample's u and y, and give its z. A wild value in y is skipped. So is a NaN or an
 * infinity, so do not compile with -ffast-math. All other values must be finite. */
void ${name}_observe(${name}_tracker *tracker, const ${name}_real *u, const ${name}_real *y,
    ${parameters_argument}${name}_real *z);
