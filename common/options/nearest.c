#include "nearest.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#define LETTERS_MAX 63
#define WRONG_GROUP_DISTANCE 3

static size_t least(size_t a, size_t b)
{
	return a < b ? a : b;
}

static bool same(char a, char b)
{
	return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* How many letters must be added, dropped, changed or swapped. */
static size_t edit_distance(const char *a, const char *b)
{
	size_t rows = strnlen(a, LETTERS_MAX), columns = strnlen(b, LETTERS_MAX);
	unsigned char cost[LETTERS_MAX + 1][LETTERS_MAX + 1];

	for (size_t i = 0; i <= rows; i++) {
		for (size_t j = 0; j <= columns; j++) {
			size_t best = i + j;

			if (i > 0 && j > 0)
				best = least(least(cost[i - 1][j], cost[i][j - 1]) + 1,
					     cost[i - 1][j - 1] + !same(a[i - 1], b[j - 1]));
			if (i > 1 && j > 1 && same(a[i - 1], b[j - 2]) && same(a[i - 2], b[j - 1]))
				best = least(best, cost[i - 2][j - 2] + 1);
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
	size_t distance = edit_distance(nearest->typed, offer);

	/* "pack.shunt" lacks only its unit, and "pack.capacity" is no nearer to "pack.cells" for that. */
	if (strncasecmp(nearest->typed, offer, strlen(nearest->typed)) == 0)
		distance = least(distance, 2);
	if (strcasecmp(last_name(nearest->typed), last_name(offer)) == 0)
		distance = least(distance, WRONG_GROUP_DISTANCE);
	if (!nearest->best[0] || distance < nearest->distance) {
		memcpy(nearest->best, offer, sizeof offer);
		nearest->distance = distance;
	}
}
