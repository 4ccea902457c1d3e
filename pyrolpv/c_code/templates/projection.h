/* The full state s is x itself. With lags it is x(k), x(k-1), ..., and for a model fitted without
 * x it is y(k-1), ..., y(k-lags), u(k-1), ..., u(k-lags), with any operating parameters
 * behind each u. */
#define ${NAME}_N_S $n_s

void ${name}_encode(const ${name}_real *s, ${name}_real *z);
void ${name}_decode(const ${name}_real *z, ${name}_real *s);
