/* In ${name}_selftest.c. It gives 1 if this build agrees with what Python computed, and else 0. */
int ${name}_selftest(void);
