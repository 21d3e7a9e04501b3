/*
 * The config that `bmsd probe` prints and `bmsd setup` writes. It has what the user gave, what was found, and
 * placeholders that keep bmsd from starting until they are filled in.
 */
#pragma once

#include "bringup/probe_result.h"

struct config_template {
	struct template_entry {
		char key[KEY_SIZE];
		char text[520]; /* the value in the file's syntax; empty to leave the key out */
		char comment[200];
		bool disabled;	       /* it is printed commented out */
		bool missing, written; /* the user must fill it in; it has been printed */
	} entries[OPTIONS_MAX + FREE_OPTIONS_MAX];
	size_t count;
};

/* The template must be zeroed before this call. */
void template_make(struct config_template *template, const struct config *config,
		   const struct probe_result *result);

/* Prints the template. It marks the entries as written, so call it only once. */
void template_write(struct config_template *template, const char *heading,
		    const struct warning_list *warnings, FILE *out);
