/* Preloaded into bmsd: a disk that fails or hangs, and a wall clock that steps. */
#include "shim.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

static struct shim unmapped, *shim = &unmapped;

__attribute__((constructor)) static void map(void)
{
	const char *path = getenv("BMSD_SHIM");
	int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;

	shim = mmap(NULL, sizeof *shim, PROT_READ, MAP_SHARED, fd, 0);
	if (shim == MAP_FAILED)
		abort();
	close(fd);
}

static bool disk_works(void)
{
	int state;

	while ((state = shim->disk) == DISK_HANGS)
		usleep(10000);
	if (state)
		errno = state;
	return !state;
}

ssize_t pwrite64(int fd, const void *buf, size_t n, off64_t offset)
{
	return disk_works() ? pwritev(fd, &(struct iovec){ (void *)buf, n }, 1, offset) : -1;
}

int fsync(int fd)
{
	return disk_works() ? (int)syscall(SYS_fsync, fd) : -1;
}

int fdatasync(int fildes)
{
	return fsync(fildes);
}

int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
	int result = (int)syscall(SYS_clock_gettime, clock_id, tp);

	if (result == 0 && clock_id == CLOCK_REALTIME)
		tp->tv_sec += shim->wall_offset_s;
	return result;
}
