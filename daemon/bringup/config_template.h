/* A config to start from: what was given, what was found, and gaps that keep it from running until filled. */
#pragma once

#include "bringup/probe_result.h"

struct config_template {
	struct template_entry {
		char key[KEY_SIZE];
		char text[520]; /* in the file's syntax */
		char comment[200];
		bool disabled, missing, written;
	} entries[OPTIONS_MAX + FREE_OPTIONS_MAX];
	size_t count;
};

/* Fills in a draft that is all zeros. */
void template_make(struct config_template *template, const struct config *config,
		   const struct probe_result *result);

/* Only once. */
void template_write(struct config_template *template, const struct warning_list *warnings, FILE *out);
