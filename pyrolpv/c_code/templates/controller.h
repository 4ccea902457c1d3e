#define ${NAME}_N_E $n_e /* references */
#define ${NAME}_N_F $n_f /* outputs that are fed back: the tracked ones, and any others */
#define ${NAME}_N_D $n_d /* measured disturbances */
#define ${NAME}_N_Q $n_q /* the controller's scheduling variables */
#define ${NAME}_N_K $n_k /* the controller's states */

extern const char *const ${name}_reference_names[];
extern const char *const ${name}_disturbance_names[];

typedef struct {
    ${name}_tracker tracker;
    ${name}_real u[${NAME}_N_U]; /* the input that the next step will give */
    ${name}_real change[${NAME}_N_U];
    ${name}_real p[${NAME}_N_Q + 1];
    ${name}_real state[${NAME}_N_K + ${NAME}_N_E]; /* its own, and then the last error */
    ${name}_real reference[${NAME}_N_E];
    ${name}_real seen[${NAME}_N_F];
    ${name}_real surprise[${NAME}_N_F]; /* the last measurement less its estimate */
    /* What rounding has left out of u, of its change and of the state. */
    ${name}_real lost_u[${NAME}_N_U], lost_change[${NAME}_N_U], lost_state[${NAME}_N_K];
} ${name}_loop;

/* Take over a plant that rests at u and y. This costs as much as 200 steps. It returns 1, or 0 if
 * u or y is not finite or u is outside the limits: then do not use the loop. */
int ${name}_start(${name}_loop *loop, const ${name}_real *u, const ${name}_real *y);

/* One sample: from the references, all the outputs and any disturbances to all the inputs u, which
 * are always finite and within the limits. For a NaN or a wild value in y the estimate stands in.
 * For a NaN reference or disturbance the last finite one does. */
void ${name}_step(${name}_loop *loop, const ${name}_real *reference, const ${name}_real *y,
    ${disturbances_argument}${name}_real *u);
