/* One sample of the model, in the units of its data. z becomes z(k+1), and y gets y(k).
 * u or y may be null if the model has none. */
void ${name}_simulate(${name}_real *z, const ${name}_real *u,
    ${parameters_argument}${name}_real *y);

/* The model's scheduling values p. */
void ${name}_schedule(const ${name}_real *z, const ${name}_real *u,
    ${parameters_argument}${name}_real *p);
