#include "log/timestamp.h"

#include <stdio.h>
#include <time.h>

#include "units.h"

struct timestamp timestamp_format(int64_t unix_us)
{
	struct timestamp stamp;
	struct tm parts = { 0 };
	int64_t unix_ms = max64(unix_us, 0) / MILLI;
	time_t seconds = (time_t)(unix_ms / 1000);

	gmtime_r(&seconds, &parts);
	size_t length = strftime(stamp.text, sizeof stamp.text, "%Y-%m-%dT%H:%M:%S", &parts);
	snprintf(stamp.text + length, sizeof stamp.text - length, ".%03dZ", (int)(unix_ms % 1000));
	return stamp;
}
