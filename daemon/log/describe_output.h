/* The outputs in words: what each will do, and why it has switched. */
#pragma once

#include "model/output_table.h"

struct output_text {
	char text[384];
};

/* Such as "fan on", or "heater off, because the pack is too low to feed it". */
struct output_text describe_output_change(enum output output, const struct output_status *status);

/* Such as "On 5 s after the coldest sensor is at or under 6 °C. Off …". */
struct output_text describe_output_rule(enum output output, const struct output_rule *rule);

/* What has been logged of one output. It starts as all zeros. */
struct output_log {
	uint32_t switchings;
	int64_t paid_until_us; /* Each line moves this later, and none is written while it is far ahead. */
};

/*
 * Returns true, with the line to log, if the output has switched. After a few lines in quick succession there
 * is one in five minutes, which counts the switchings that were left out.
 */
bool output_log_step(struct output_log *log, enum output output, const struct output_status *status,
		     int64_t now_us, struct output_text *line);
