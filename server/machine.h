/* What Linux says this process has. */
#ifndef SERVER_MACHINE_H
#define SERVER_MACHINE_H

#include <stddef.h>

/* The cores that it may run on. */
size_t machine_cores(void);

/* The machine's memory in bytes, or its control group's limit where that is less. */
size_t machine_memory(void);

/* 0 when it is not known. */
size_t machine_resident_bytes(void);

#endif
