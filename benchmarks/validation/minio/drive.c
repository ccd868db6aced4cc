/* drive FILES MOUNT: shows the folder FILES at MOUNT, with the emulated disk in between.
 *
 * Each read or write of an object's metadata or data is one job, whatever its size. Nothing is
 * cached, and everything else takes no time. A broken drive answers every call with an I/O error.
 */
#define _GNU_SOURCE
#define FUSE_USE_VERSION 312
#include <dirent.h>
#include <fuse.h>
#include <string.h>
#include <sys/stat.h>

#include "disk.h"

/* MinIO reads a block's checksum in a call of its own, but it lies in the block's first sector. */
enum { CHECKSUM_BYTES = 32, MOST_THREADS = 1000 };

#define UNLESS_BROKEN(call) (dial->is_broken ? -EIO : or_errno(call))

/* The process works in FILES, so a path needs only to lose its slash. */
static const char *inside(const char *path) { return path[1] ? path + 1 : "."; }

/* MinIO writes an object under .minio.sys/tmp first. The rest of .minio.sys is its own. */
static int is_of_an_object(const char *path) {
    if (!path || !(strstr(path, "/xl.meta") || strstr(path, "/part."))) return 0;
    return !strstr(path, "/.minio.sys/") || strstr(path, "/.minio.sys/tmp/");
}

static int served(const char *path, long bytes) {
    if (dial->mean && bytes > CHECKSUM_BYTES && is_of_an_object(path)) sleep_until(disk_book());
    return bytes;
}

static int on_read(const char *path, char *to, size_t size, off_t at, struct fuse_file_info *file) {
    return served(path, UNLESS_BROKEN(pread(file->fh, to, size, at)));
}

static int on_write(const char *path, const char *from, size_t size, off_t at,
                    struct fuse_file_info *file) {
    return served(path, UNLESS_BROKEN(pwrite(file->fh, from, size, at)));
}

/* The machine's own disk is kept out of the timing: its files are cached, and never flushed. */
static int on_create(const char *path, mode_t mode, struct fuse_file_info *file) {
    int opened = UNLESS_BROKEN(open(inside(path), file->flags & ~(O_DIRECT | O_SYNC), mode));
    file->fh = opened;
    return opened < 0 ? opened : 0;
}

static int on_open(const char *path, struct fuse_file_info *file) {
    return on_create(path, 0, file);
}

static int on_release(const char *path, struct fuse_file_info *file) {
    return or_errno(close(file->fh));
}

static int on_getattr(const char *path, struct stat *status, struct fuse_file_info *file) {
    return UNLESS_BROKEN(file ? fstat(file->fh, status) : lstat(inside(path), status));
}

static int on_truncate(const char *path, off_t size, struct fuse_file_info *file) {
    return UNLESS_BROKEN(file ? ftruncate(file->fh, size) : truncate(inside(path), size));
}

static int on_readdir(const char *path, void *listing, fuse_fill_dir_t add, off_t at,
                      struct fuse_file_info *file, enum fuse_readdir_flags flags) {
    struct dirent **entries;
    int count = UNLESS_BROKEN(scandir(inside(path), &entries, NULL, NULL));
    if (count < 0) return count;
    for (int i = 0; i < count; i++) {
        struct stat kind = {.st_mode = DTTOIF(entries[i]->d_type)};
        add(listing, entries[i]->d_name, &kind, 0, 0);
        free(entries[i]);
    }
    free(entries);
    return 0;
}

static int on_rename(const char *from, const char *to, unsigned flags) {
    return UNLESS_BROKEN(renameat2(AT_FDCWD, inside(from), AT_FDCWD, inside(to), flags));
}

static int on_mkdir(const char *path, mode_t mode) {
    return UNLESS_BROKEN(mkdir(inside(path), mode));
}

static int on_rmdir(const char *path) { return UNLESS_BROKEN(rmdir(inside(path))); }

static int on_unlink(const char *path) { return UNLESS_BROKEN(unlink(inside(path))); }

static int on_statfs(const char *path, struct statvfs *status) {
    return UNLESS_BROKEN(statvfs(".", status));
}

static void *on_init(struct fuse_conn_info *connection, struct fuse_config *config) {
    config->direct_io = 1;
    config->hard_remove = 1;
    config->attr_timeout = config->entry_timeout = 60;
    /* The kernel would otherwise cut one call into several jobs. */
    connection->max_write = 1 << 20;
    return NULL;
}

int main(int count, char **words) {
    static const struct fuse_operations operations = {
        .init = on_init,         .statfs = on_statfs,   .getattr = on_getattr, .readdir = on_readdir,
        .mkdir = on_mkdir,       .rmdir = on_rmdir,     .rename = on_rename,   .unlink = on_unlink,
        .create = on_create,     .open = on_open,       .read = on_read,       .write = on_write,
        .truncate = on_truncate, .release = on_release,
    };
    if (count != 3 || chdir(words[1])) {
        fputs("usage: drive FILES MOUNT, with the folders' full paths\n", stderr);
        return 2;
    }
    disk_connect();
    struct fuse_args arguments = FUSE_ARGS_INIT(2, ((char *[]){words[0], "-oauto_unmount"}));
    struct fuse *fuse = fuse_new(&arguments, &operations, sizeof operations, NULL);
    if (!fuse || fuse_mount(fuse, words[2])) return 1;
    /* Each job in the queue holds a thread. */
    struct fuse_loop_config *threads = fuse_loop_cfg_create();
    fuse_loop_cfg_set_max_threads(threads, MOST_THREADS);
    return fuse_loop_mt(fuse, threads);
}
