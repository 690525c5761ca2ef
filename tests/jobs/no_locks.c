/* Preloaded into a process, this makes every file system refuse locks, as Lustre and NFS can. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>

int flock(int file, int operation) {
    errno = ENOSYS;
    return -1;
}

#define WITHOUT_LOCKS(name)                                                     \
    int name(int file, int command, ...) {                                      \
        va_list rest;                                                           \
        va_start(rest, command);                                                \
        void *argument = va_arg(rest, void *);                                  \
        va_end(rest);                                                           \
        if (command == F_SETLK || command == F_SETLKW ||                        \
            command == F_OFD_SETLK || command == F_OFD_SETLKW) {                \
            errno = ENOLCK;                                                     \
            return -1;                                                          \
        }                                                                       \
        int (*real)(int, int, ...) = dlsym(RTLD_NEXT, #name);                   \
        return real(file, command, argument);                                   \
    }

WITHOUT_LOCKS(fcntl)
WITHOUT_LOCKS(fcntl64)
