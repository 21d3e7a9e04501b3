/* Wall time as records and the socket give it. */
#pragma once

#include <stdint.h>

struct timestamp {
	char text[32];
};

/* RFC 3339 in UTC: "2026-03-14T09:26:53.589Z". */
struct timestamp timestamp_format(int64_t unix_us);
