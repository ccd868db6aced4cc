/* One emulated disk for each process. It serves one job at a time, in order of arrival. */
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* The contents of the file that $MDSQ_DIAL names. `Dial` in disks.py writes it. */
static volatile struct { double mean, sigma, shift, is_broken; } *dial;
static unsigned short random_state[3];

static void disk_connect(void) {
    const char *path = getenv("MDSQ_DIAL");
    int file = path ? syscall(SYS_openat, AT_FDCWD, path, O_RDONLY) : -1;
    dial = mmap(NULL, sizeof *dial, PROT_READ, MAP_SHARED, file, 0);
    if (dial == MAP_FAILED || getentropy(random_state, sizeof random_state)) {
        perror("MDSQ_DIAL");
        exit(1);
    }
    close(file);
}

/* Both libaio and libfuse report an error as its negated number. */
static long or_errno(long result) { return result < 0 ? -errno : result; }

static double exponential(void) { return -log1p(-erand48(random_state)); }

static double job_seconds(void) {
    double normal = sqrt(2 * exponential()) * sin(2 * M_PI * erand48(random_state));
    double spread = exp(dial->sigma * (normal - dial->sigma / 2));
    return dial->mean * spread * (dial->shift + (1 - dial->shift) * exponential());
}

/* Queue a job, and return when it will end. A thread that wakes late delays no other job. */
static double disk_book(void) {
    static pthread_mutex_t booking = PTHREAD_MUTEX_INITIALIZER;
    static double free_at;
    struct timespec now;
    pthread_mutex_lock(&booking);
    clock_gettime(CLOCK_MONOTONIC, &now);
    double end = free_at = fmax(free_at, now.tv_sec + now.tv_nsec / 1e9) + job_seconds();
    pthread_mutex_unlock(&booking);
    return end;
}

static void sleep_until(double end) {
    struct timespec until = {.tv_sec = end, .tv_nsec = fmod(end, 1) * 1e9};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR) continue;
}
