const char *${fmi}GetVersion(void)
{
    return ${fmi}Version;
}

${fmi}Status ${fmi}SetDebugLogging(void *c, ${fmi}Boolean on, size_t n, const ${fmi}String kinds[])
{
    (void)c, (void)on, (void)n, (void)kinds;
    return ${fmi}OK;
}

void ${fmi}FreeInstance(void *c)
{
    free(c);
}

${fmi}Status ${fmi}ExitInitializationMode(void *c)
{
    return outcome(c, start_running(STATE));
}

${fmi}Status ${fmi}Terminate(void *c)
{
    (void)c;
    return ${fmi}OK;
}

${fmi}Status ${fmi}Reset(void *c)
{
    reset(STATE);
    return ${fmi}OK;
}

${fmi}Status ${fmi}Get${FMUState}(void *c, void **saved)
{
    return outcome(c, save(STATE, sizeof(state), saved));
}

${fmi}Status ${fmi}Set${FMUState}(void *c, void *saved)
{
    return outcome(c, copy_state(STATE, sizeof(state), saved));
}

${fmi}Status ${fmi}Free${FMUState}(void *c, void **saved)
{
    (void)c;
    if (saved) {
        free(*saved);
        *saved = 0;
    }
    return ${fmi}OK;
}

${fmi}Status ${fmi}Serialized${FMUState}Size(void *c, void *saved, size_t *size)
{
    (void)c, (void)saved;
    *size = sizeof(state);
    return ${fmi}OK;
}

${fmi}Status ${fmi}Serialize${FMUState}(void *c, void *saved, ${fmi}Byte bytes[], size_t size)
{
    return outcome(c, copy_state(bytes, size, saved));
}

${fmi}Status ${fmi}${Deserialize}${FMUState}(void *c, const ${fmi}Byte bytes[], size_t size,
    void **saved)
{
    *saved = 0;
    return outcome(c, save(bytes, size, saved));
}
