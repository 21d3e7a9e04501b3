/* The right word that a misspelt one is nearest to. */
#pragma once

#include <stddef.h>

/* Set `typed`, leave the rest zero, and offer each right word. */
struct nearest {
	const char *typed;
	char best[64];
	size_t distance;
};

/* Letter case does not count. Of dotted keys, one that is only in the wrong group is near. */
void nearest_offer(struct nearest *nearest, const char *word, size_t length);
