/* Preloaded into a BlueStore OSD, this puts the emulated disk under the file named "block".
 *
 * That file holds the objects' data. Each io_submit for it is one job, and reaches the kernel when
 * the disk has served it. The call itself returns at once, so Ceph's threads wait only where they
 * would wait for a real disk.
 */
#define _GNU_SOURCE
#include <linux/aio_abi.h>
#include <stdarg.h>
#include <string.h>

#include "disk.h"

enum { MOST_FILES = 1 << 16 };

static char holds_data[MOST_FILES];

struct job {
    void *context;
    double end;
    long count;
    struct iocb *requests[];
};

__attribute__((constructor)) static void on_load(void) { disk_connect(); }

static void *submit_when_served(void *argument) {
    struct job *job = argument;
    sleep_until(job->end);
    if (syscall(SYS_io_submit, job->context, job->count, job->requests) != job->count) abort();
    free(job);
    return NULL;
}

int io_submit(void *context, long count, struct iocb **requests) {
    if (!dial->mean || !holds_data[requests[0]->aio_fildes % MOST_FILES])
        return or_errno(syscall(SYS_io_submit, context, count, requests));
    struct job *job = malloc(sizeof *job + count * sizeof *requests);
    job->context = context;
    job->end = disk_book();
    job->count = count;
    memcpy(job->requests, requests, count * sizeof *requests);
    pthread_t thread;
    if (pthread_create(&thread, NULL, submit_when_served, job)) abort();
    pthread_detach(thread);
    return count;
}

/* The machine's own disk is kept out of the timing: its files are cached, and never flushed. */
int open64(const char *path, int flags, ...) {
    va_list more;
    va_start(more, flags);
    int file = syscall(SYS_openat, AT_FDCWD, path, flags & ~O_DIRECT, va_arg(more, int));
    va_end(more);
    if (file >= 0) holds_data[file % MOST_FILES] = !strcmp(basename(path), "block");
    return file;
}

int open(const char *path, int flags, ...) __attribute__((alias("open64")));

int fdatasync(int file) { return 0; }

int sync_file_range(int file, off64_t from, off64_t bytes, unsigned flags) { return 0; }
