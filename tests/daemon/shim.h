/* The file that $BMSD_SHIM names, which the test and the daemon both map. */
#pragma once

#include <stdatomic.h>

#define DISK_HANGS (-1)

struct shim {
	atomic_int disk; /* 0, an errno for every write, or DISK_HANGS */
	atomic_int wall_offset_s;
};
