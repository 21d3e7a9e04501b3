/* Asks questions on the terminal. Without one, each question fails and names the flag that answers it. */
#pragma once

#include <stddef.h>

#include "error.h"

#define ANSWER_SIZE 160

struct prompt_choice {
	const char *word;
	const char *meaning, *alias; /* Either may be NULL. */
};

struct question {
	const char *text;
	const char *flag;	/* as in "--board NAME" */
	const char *suggestion; /* what an empty line stands for; NULL if it stands for nothing */
	/* If there are choices, the answer is one of their words, which the user may give by its number. */
	const struct prompt_choice *choices;
	size_t choice_count;
	/* May be NULL. It may tidy the answer. If it refuses, its error is shown and the question is
	 * repeated. */
	bool (*accepts)(char *answer, void *context, struct error *error);
	void *context;
};

/* Asks until the answer is good. Returns false if standard input is not a terminal, or has ended. */
bool prompt_ask(const struct question *question, char answer[ANSWER_SIZE], struct error *error);

/* Asks for yes or no, and returns true only for yes. `flag` is the one that says yes. */
bool prompt_confirm(const char *text, const char *flag, struct error *error);
