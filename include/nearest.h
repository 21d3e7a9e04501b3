/* Finds the valid word that is closest to a misspelt one, for "did you mean" messages. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Set `typed` and leave the rest zero. Then offer each valid word, and read the result from `best`. */
struct nearest {
	const char *typed;
	char best[64];
	int64_t distance;
};

/* The comparison ignores case. A dotted key counts as close if it has the right name in the wrong group. */
void nearest_offer(struct nearest *nearest, const char *word, size_t length);
