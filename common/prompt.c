#include "prompt.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "text.h"
#include "units.h"

#define COLUMNS 79
#define CHOICE_MARGIN "                        "

static void print_question(const struct question *question)
{
	putchar('\n');
	text_wrap(stdout, question->text, COLUMNS, "", "");
	for (size_t i = 0; i < question->choice_count; i++) {
		const struct prompt_choice *choice = &question->choices[i];
		char lead[ANSWER_SIZE];

		snprintf(lead, sizeof lead, "%3zu  %-18s ", i + 1, choice->word);
		if (choice->meaning)
			text_wrap(stdout, choice->meaning, COLUMNS - strlen(CHOICE_MARGIN), lead,
				  CHOICE_MARGIN);
		else
			printf("%3zu  %s\n", i + 1, choice->word);
	}
}

/* Gives the line without the spaces around it. A line that does not fit becomes "?", which answers nothing.
 */
static bool read_line(char answer[ANSWER_SIZE])
{
	char *line = NULL;
	size_t size = 0;
	ssize_t end = getline(&line, &size, stdin);

	if (end >= 0) {
		while (end > 0 && isspace((unsigned char)line[end - 1]))
			line[--end] = '\0';
		const char *start = end < ANSWER_SIZE ? line + strspn(line, " \t") : "?";

		text_printable(answer, ANSWER_SIZE, start, strlen(start));
	}
	free(line);
	return end >= 0;
}

static bool match_choice(const struct question *question, char answer[ANSWER_SIZE], struct error *error)
{
	for (size_t i = 0; i < question->choice_count; i++) {
		const struct prompt_choice *choice = &question->choices[i];
		char number[24];

		snprintf(number, sizeof number, "%zu", i + 1);
		if (strcmp(answer, number) == 0 || strcasecmp(answer, choice->word) == 0 ||
		    (choice->alias && strcasecmp(answer, choice->alias) == 0)) {
			snprintf(answer, ANSWER_SIZE, "%s", choice->word);
			return true;
		}
	}
	return !question->choice_count ||
	       error_set(error, "type a name from the list, or its number from 1 to %zu",
			 question->choice_count);
}

static bool is_good(const struct question *question, char answer[ANSWER_SIZE], struct error *error)
{
	if (!answer[0] && question->suggestion)
		snprintf(answer, ANSWER_SIZE, "%s", question->suggestion);
	if (!answer[0])
		return error_set(error, "this needs an answer; Ctrl-C stops, and writes nothing");
	return match_choice(question, answer, error) &&
	       (!question->accepts || question->accepts(answer, question->context, error));
}

bool prompt_ask(const struct question *question, char answer[ANSWER_SIZE], struct error *error)
{
	if (!isatty(STDIN_FILENO))
		return error_set(error, "there is no terminal to ask on, so give %s for this question: %s",
				 question->flag, question->text);
	print_question(question);
	for (;;) {
		if (question->suggestion)
			printf("[%s] ", question->suggestion);
		fputs("> ", stdout);
		fflush(stdout);
		if (!read_line(answer))
			return error_set(error, "the input ended before the last question");
		if (is_good(question, answer, error))
			return true;
		error->text[0] = (char)toupper((unsigned char)error->text[0]);
		error_set(error, "%s.", error->text);
		text_wrap(stdout, error->text, COLUMNS, "", "");
	}
}

static bool is_yes_or_no(char *answer, void *context, struct error *error)
{
	static const char *const words[] = { "y", "yes", "n", "no" };

	for (size_t i = 0; i < COUNT_OF(words); i++)
		if (strcasecmp(answer, words[i]) == 0)
			return true;
	return error_set(error, "type yes or no");
}

bool prompt_confirm(const char *text, const char *flag, struct error *error)
{
	const struct question question = { text, flag, .suggestion = "no", .accepts = is_yes_or_no };
	char answer[ANSWER_SIZE] = "";

	return prompt_ask(&question, answer, error) &&
	       (tolower((unsigned char)answer[0]) == 'y' ||
		error_set(error, "stopped at your answer, with nothing written"));
}
