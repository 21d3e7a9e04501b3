/*
 * A small tokeniser that runs over a config file before libconfig does. It tracks only the last token and the
 * open brackets, which is enough to know whether a key or a value should come next. It has two jobs:
 *   - It names common mistakes, such as curly quotes, a decimal comma or a unit after a number.
 *   - It rewrites, in place, what libconfig's versions read wrongly or differently: comments, invisible
 *     characters and leading zeros become spaces, and arrays become lists.
 */
#include "precheck_private.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "text.h"
#include "units.h"
#include "value_private.h"

#define CURLY_QUOTES "curly quotes, as a word processor makes them; write straight ones (\")"

enum token { TOKEN_OTHER, TOKEN_EQUALS, TOKEN_NUMBER, TOKEN_STRING };

struct config_scan {
	char *at;
	int line;
	enum token last;
	int values, depth;
	struct {
		char bracket;
		int line;
	} open[CONFIG_DEPTH_MAX];
	struct error *error; /* the cause, without the place */
};

static bool starts_with(const char *text, const char *start)
{
	return strncmp(text, start, strlen(start)) == 0;
}

/*
 * Returns the length of the white space character at the start of the text, or 0. That includes the invisible
 * characters that come with text pasted from a web page or saved by DOS.
 */
static size_t blank_length(const char *text)
{
	static const char *const invisible[] = { "\u00a0", "\u202f", "\u200b", "\ufeff", "\x1a" };

	for (size_t i = 0; i < COUNT_OF(invisible); i++)
		if (starts_with(text, invisible[i]))
			return strlen(invisible[i]);
	return isspace((unsigned char)*text) ? 1 : 0;
}

/*
 * Overwrites white space and comments with spaces. Comments must go because libconfig 1.5 rejects one that
 * ends the file without a newline.
 */
static bool blank_out_space(struct config_scan *scan)
{
	for (;;) {
		size_t length = blank_length(scan->at);

		if (starts_with(scan->at, "#") || starts_with(scan->at, "//")) {
			length = strcspn(scan->at, "\n");
		} else if (starts_with(scan->at, "/*")) {
			const char *end = strstr(scan->at + 2, "*/");

			if (!end)
				return error_set(scan->error, "this comment is never closed; end it with */");
			length = end + 2 - scan->at;
		}
		if (length == 0)
			return true;
		for (; length > 0; length--, scan->at++) {
			if (*scan->at == '\n')
				scan->line++;
			else
				*scan->at = ' ';
		}
	}
}

static bool in_list(const struct config_scan *scan)
{
	return scan->depth > 0 && scan->open[scan->depth - 1].bracket != '{';
}

static bool wants_value(const struct config_scan *scan)
{
	return scan->last == TOKEN_EQUALS || in_list(scan);
}

static bool scan_string(struct config_scan *scan)
{
	char *end = scan->at + 1;

	while (*end && *end != '"' && *end != '\n')
		end += end[0] == '\\' && (end[1] == '"' || end[1] == '\\') ? 2 : 1;
	if (*end != '"' && has_curly_quote(scan->at, end - scan->at))
		return error_set(scan->error, CURLY_QUOTES);
	if (*end != '"')
		return error_set(scan->error,
				 "this quote is never closed; end the text with \" on the same line");
	if (!wants_value(scan) && scan->last != TOKEN_STRING)
		return error_set(scan->error, "text in quotes where a key belongs; write key = \"text\";");
	scan->at = end + 1;
	scan->last = TOKEN_STRING;
	return true;
}

static bool scan_punctuation(struct config_scan *scan)
{
	char mark = *scan->at++;

	if (scan->last == TOKEN_EQUALS && !strchr("{[(", mark))
		return error_set(scan->error, "a value is missing before this %c; write key = value;", mark);
	if (strchr("{[(", mark)) {
		if (!wants_value(scan))
			return error_set(
				scan->error,
				"%c with no key before it; write a group as name = { key = value; };", mark);
		if (scan->depth == CONFIG_DEPTH_MAX)
			return error_set(scan->error,
					 "brackets are nested more than %d deep; no key needs that",
					 CONFIG_DEPTH_MAX);
		scan->open[scan->depth].bracket = mark;
		scan->open[scan->depth++].line = scan->line;
	} else if (strchr("}])", mark) && scan->depth-- == 0) {
		return error_set(scan->error, "this %c closes nothing; remove it", mark);
	}
	/*
	 * libconfig rejects the array [3, 3.5] for its mixed types, but accepts it as a list in parentheses.
	 */
	if (strchr("[]", mark))
		scan->at[-1] = mark == '[' ? '(' : ')';
	scan->last = strchr("=:", mark) ? TOKEN_EQUALS : TOKEN_OTHER;
	return true;
}

static size_t word_length(const struct config_scan *scan)
{
	const char *end = scan->at;

	for (; !blank_length(end) && !starts_with(end, "//") && !starts_with(end, "/*"); end++) {
		bool decimal_comma = *end == ',' && !in_list(scan) && isdigit((unsigned char)end[1]);

		if (!*end || (strchr("=:;,{}[]()\"#", *end) && !decimal_comma))
			break;
	}
	return end - scan->at;
}

/* libconfig 1.5 reads 010 as ten, and libconfig 1.7 reads it as eight. Without the zeros, they agree. */
static void blank_out_leading_zeros(char *number)
{
	char *digit = number + strspn(number, "+-");

	for (; digit[0] == '0' && isdigit((unsigned char)digit[1]); digit++, number++) {
		*digit = *number;
		*number = ' ';
	}
}

static bool check_value(struct config_scan *scan, char *start, const char *word, bool assigned)
{
	int64_t number;

	scan->last = TOKEN_OTHER;
	if (strcasecmp(word, "true") == 0 || strcasecmp(word, "false") == 0)
		return true;
	if (assigned)
		return error_set(scan->error, "a value is missing before %s; write key = value;", word);
	if (!starts_like_number(word))
		return error_set(scan->error, "%s needs quotes; write \"%s\"", word, word);
	if (!number_parse(word, &number, scan->error))
		return false;
	blank_out_leading_zeros(start);
	scan->last = TOKEN_NUMBER;
	return true;
}

static bool refuse_dotted_key(struct config_scan *scan, const char *key)
{
	char opening[256] = "", closing[256] = "";
	const char *name = key;

	for (const char *dot; (dot = strchr(name, '.')); name = dot + 1) {
		text_append(opening, sizeof opening, " ", "%.*s = {", (int)(dot - name), name);
		text_append(closing, sizeof closing, " ", "};");
	}
	return error_set(scan->error, "in a file, %s is written with a group for each dot: %s %s = ...; %s",
			 key, opening, name, closing);
}

static bool check_key(struct config_scan *scan, const char *word, bool assigned)
{
	if (!assigned && scan->last == TOKEN_NUMBER && !isdigit((unsigned char)word[0]))
		return error_set(scan->error,
				 "%s is a unit after a number; write the number alone, in the unit that ends "
				 "the key's name",
				 word);
	if (!assigned)
		return error_set(scan->error,
				 "\"%s\" is not followed by =; write key = value; or start a comment with #",
				 word);
	if (strchr(word, '.'))
		return refuse_dotted_key(scan, word);
	scan->last = TOKEN_OTHER;
	return true;
}

static bool scan_word(struct config_scan *scan)
{
	char word[64], *start = scan->at;
	size_t length = word_length(scan);
	int line = scan->line;

	if (has_curly_quote(start, length))
		return error_set(scan->error, CURLY_QUOTES);
	if (*start == '\'')
		return error_set(scan->error, "single quotes; write double ones (\")");
	if (*start == '@')
		return error_set(scan->error, "@include is not supported; put those settings in this file");
	if (length >= sizeof word)
		return error_set(
			scan->error,
			"%.20s... is too long for a key and too large for a number; fix or remove it", start);
	snprintf(word, sizeof word, "%.*s", (int)length, start);
	scan->at += length;
	if (!blank_out_space(scan))
		return false;

	bool assigned = *scan->at == '=' || *scan->at == ':';
	bool ok = wants_value(scan) ? check_value(scan, start, word, assigned)
				    : check_key(scan, word, assigned);

	if (!ok)
		scan->line = line;
	return ok;
}

static bool scan_text(struct config_scan *scan)
{
	while (blank_out_space(scan)) {
		bool ok;

		if (!*scan->at && scan->depth == 0)
			return true;
		if (!*scan->at) {
			scan->line = scan->open[scan->depth - 1].line;
			return error_set(scan->error, "this %c is never closed; add its closing bracket",
					 scan->open[scan->depth - 1].bracket);
		}
		/*
		 * libconfig's parsing time grows with the square of a group's size, so limit the number of
		 * values.
		 */
		if (wants_value(scan) && ++scan->values > CONFIG_VALUES_MAX)
			return error_set(scan->error, "more than %d values; is this the right file?",
					 CONFIG_VALUES_MAX);
		if (*scan->at == '"')
			ok = scan_string(scan);
		else
			ok = word_length(scan) > 0 ? scan_word(scan) : scan_punctuation(scan);
		if (!ok)
			return false;
	}
	return false;
}

/* Turns CR LF and a lone CR into LF. Otherwise a comment would run on past a line that ends in CR. */
static void unify_line_ends(char *text)
{
	for (char *cr = strchr(text, '\r'); cr; cr = strchr(cr, '\r'))
		*cr = cr[1] == '\n' ? ' ' : '\n';
}

static bool read_text(const char *path, char *text, struct error *error)
{
	FILE *file = text_open(path, error);

	if (!file)
		return error_set(error, "%s; write a config there, or name another with --config",
				 error->text);
	size_t size = fread(text, 1, CONFIG_BYTES_MAX + 1, file);
	int cause = ferror(file) ? errno : 0;

	fclose(file);
	if (cause)
		return error_set(error, "%s: cannot read it: %s", path, strerror(cause));
	if (size > CONFIG_BYTES_MAX)
		return error_set(error, "%s: larger than the limit of %d KiB; is this the right file?", path,
				 CONFIG_BYTES_MAX / 1024);
	text[size] = '\0';
	if (strlen(text) == size)
		return true;
	unify_line_ends(text);

	int line = 1;

	for (; *text; text++)
		line += *text == '\n';
	return error_set(error, "%s:%d: a NUL byte, so the file is damaged or is not text; save it as UTF-8",
			 path, line);
}

bool precheck_text(char *text, const char *path, struct error *error)
{
	struct config_scan scan = { .at = text, .line = 1, .error = error };

	unify_line_ends(text);
	return scan_text(&scan) || error_set(error, "%s:%d: %s", path, scan.line, error->text);
}

char *precheck_config(const char *path, const char *contents, struct error *error)
{
	char *text = contents ? strdup(contents) : calloc(1, CONFIG_BYTES_MAX + 1);

	if (!text)
		error_set(error, "%s: out of memory", path);
	else if ((contents || read_text(path, text, error)) && precheck_text(text, path, error))
		return text;
	error_printable(error);
	free(text);
	return NULL;
}
