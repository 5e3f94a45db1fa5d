#include "server/machine.h"

#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define GROUPS "/sys/fs/cgroup"
#define UNIFIED "0::" /* starts the line of a version 2 control group */

/* The file's first line, or an empty one. */
static const char *first_line(const char *path, char line[PATH_MAX])
{
    FILE *file = fopen(path, "re");
    if (!file || !fgets(line, PATH_MAX, file)) {
        line[0] = '\0';
    }
    if (file) {
        fclose(file);
    }
    line[strcspn(line, "\n")] = '\0';
    return line;
}

size_t machine_cores(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (size_t)CPU_COUNT(&cores) : 1;
}

size_t machine_memory(void)
{
    size_t bytes = (size_t)sysconf(_SC_PHYS_PAGES) * (size_t)sysconf(_SC_PAGESIZE);
    char line[PATH_MAX];
    if (strncmp(first_line("/proc/self/cgroup", line), UNIFIED, strlen(UNIFIED)) != 0) {
        return bytes;
    }
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, GROUPS "%s/memory.max", line + strlen(UNIFIED));
    size_t limit = strtoull(first_line(path, line), NULL, 10); /* 0 for "max" */
    return limit > 0 && limit < bytes ? limit : bytes;
}

size_t machine_resident_bytes(void)
{
    char line[PATH_MAX];
    const char *pages = strchr(first_line("/proc/self/statm", line), ' ');
    return pages ? strtoull(pages, NULL, 10) * (size_t)sysconf(_SC_PAGESIZE) : 0;
}
