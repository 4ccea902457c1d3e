#define ${NAME}_N_W $n_w /* operating parameters */

/* The place of each in the argument `parameters`, and in the two lists below. */
enum {
$parameter_places
};

extern const char *const ${name}_parameter_names[];

/* The least and the greatest value of each in the training data. Beyond them the model cannot be
 * trusted, and no function here says so. */
extern const ${name}_real ${name}_parameter_range[${NAME}_N_W][2];
