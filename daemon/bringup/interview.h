/* The questions of `bmsd setup`. Each is asked only if neither the probe, a flag nor the board answers it. */
#pragma once

#include "bringup/known_boards.h"
#include "bringup/probe_result.h"
#include "prompt.h"

struct interview {
	struct config config;	      /* the flags, and then the answers */
	char board_name[ANSWER_SIZE]; /* empty until it is known */
	struct config sample;	      /* of that board; all zeros if it is not a known one */
	/* The answers as KEY=VALUE. The config points into them. */
	struct answer {
		char text[KEY_SIZE + ANSWER_SIZE];
		bool was_typed;
	} answers[OPTIONS_MAX];
	size_t answer_count;
	bool asks_optional; /* If it is false, questions that a config can do without are left out. */
};

/* Takes the flags, and settles the bus. The bus and the board may be NULL. */
bool interview_begin(struct interview *interview, const struct config_source *flags, const char *bus,
		     const char *board_name, struct error *error);

/* Asks about the pack and the board, once the chip has been found. */
bool interview_board(struct interview *interview, const struct probe_result *found, struct error *error);

/* Asks what the probe cannot tell about the thermistors. */
bool interview_thermistors(struct interview *interview, const struct probe_result *found,
			   struct error *error);

/* Prints the flags that stand for what the user has typed, if anything. */
void interview_print_flags(const struct interview *interview, FILE *out);
