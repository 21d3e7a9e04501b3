/* Warnings for a person, a sentence each. Starts as all zeros. */
#pragma once

#define NOTES_MAX 32

struct notes {
	int count;
	char text[NOTES_MAX][256];
};

/* When the list is full, its last entry says that there are more. */
__attribute__((format(printf, 2, 3))) void notes_add(struct notes *notes, const char *format, ...);
