int ${name}_selftest(void)
{
    int passed = 1;
$checks    return passed;
}

#ifndef ${NAME}_NO_MAIN
int main(void)
{
    return !${name}_selftest();
}
#endif
