/* A config to start from: what was given, what was found, and gaps that keep it from running until filled. */
#pragma once

#include "bringup/probe_result.h"

struct draft {
	struct draft_entry {
		char key[KEY_SIZE];
		char text[520]; /* in the file's syntax */
		char comment[200];
		bool disabled, missing, written;
	} entries[OPTIONS_MAX + FREE_OPTIONS_MAX];
	size_t count;
};

/* Fills in a draft that is all zeros. */
void draft_make(struct draft *draft, const struct config *config, const struct findings *findings);

/* Only once. */
void draft_write(struct draft *draft, const struct warning_list *warnings, FILE *out);
