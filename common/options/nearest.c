/* Suggests the closest valid word, by edit distance. */
#include "nearest.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#include "units.h"

#define LETTERS_MAX 63
#define PREFIX_DISTANCE 2
#define WRONG_GROUP_DISTANCE 3

static bool same(char a, char b)
{
	return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Returns how many letters must be added, dropped, changed or swapped (the Damerau-Levenshtein distance). */
static int64_t edit_distance(const char *a, const char *b)
{
	size_t rows = strnlen(a, LETTERS_MAX), columns = strnlen(b, LETTERS_MAX);
	unsigned char cost[LETTERS_MAX + 1][LETTERS_MAX + 1];

	for (size_t i = 0; i <= rows; i++) {
		for (size_t j = 0; j <= columns; j++) {
			int64_t best = (int64_t)(i + j);

			if (i > 0 && j > 0)
				best = min64(min64(cost[i - 1][j], cost[i][j - 1]) + 1,
					     cost[i - 1][j - 1] + !same(a[i - 1], b[j - 1]));
			if (i > 1 && j > 1 && same(a[i - 1], b[j - 2]) && same(a[i - 2], b[j - 1]))
				best = min64(best, cost[i - 2][j - 2] + 1);
			cost[i][j] = (unsigned char)best;
		}
	}
	return cost[rows][columns];
}

static const char *last_name(const char *key)
{
	const char *dot = strrchr(key, '.');

	return dot ? dot + 1 : key;
}

void nearest_offer(struct nearest *nearest, const char *word, size_t length)
{
	char offer[sizeof nearest->best];

	snprintf(offer, sizeof offer, "%.*s", (int)length, word);
	int64_t distance = edit_distance(nearest->typed, offer);

	/*
	 * A key that was typed without its unit is a prefix of the right one. Count that as close, or else
	 * "pack.capacity" could suggest "pack.cells" and not "pack.capacity_ah".
	 */
	if (strncasecmp(nearest->typed, offer, strlen(nearest->typed)) == 0)
		distance = min64(distance, PREFIX_DISTANCE);
	if (strcasecmp(last_name(nearest->typed), last_name(offer)) == 0)
		distance = min64(distance, WRONG_GROUP_DISTANCE);
	if (!nearest->best[0] || distance < nearest->distance) {
		memcpy(nearest->best, offer, sizeof offer);
		nearest->distance = distance;
	}
}
