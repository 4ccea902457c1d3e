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
    ${name}_real given[${NAME}_N_U + $n_w]; /* the inputs of the last step, and then any parameters */
    /* What rounding has left out of u, of its change, of the state and of `given`. */
    ${name}_real lost_u[${NAME}_N_U], lost_change[${NAME}_N_U], lost_state[${NAME}_N_K];
    ${name}_real lost_given[${NAME}_N_U];
} ${name}_loop;

/* Take over a plant that rests at u and y. This costs as much as 200 steps. It returns 1, or 0 if
 * a value is not finite or u is outside the limits: then do not use the loop. */
int ${name}_start(${name}_loop *loop, const ${name}_real *u, const ${name}_real *y$last_parameters_argument);

/* One sample: from the references, all the outputs and any disturbances to all the inputs u, which
 * are always finite, and within the limits on their values and rates. For a NaN or a wild value in
 * y the estimate stands in. For any other NaN the last finite value does. */
void ${name}_step(${name}_loop *loop, const ${name}_real *reference, const ${name}_real *y,
    ${disturbances_argument}${parameters_argument}${name}_real *u);

/* Before a step, tell it all the inputs that really acted since the last one, if an actuator or an
 * operator may have departed from what that gave. The loop goes on from them. A NaN means as given,
 * and the entries of disturbances are ignored. */
void ${name}_applied(${name}_loop *loop, const ${name}_real *applied);
