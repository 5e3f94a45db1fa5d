/* Small files that the flags name. */
#ifndef SERVER_FILE_H
#define SERVER_FILE_H

/* The whole file with a NUL after it, which the caller frees. NULL once the reason is logged. */
char *file_read(const char *path, const char *flag);

#endif
