#include "harness.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "remove_tree.h"

#define TEXT_MAX 65536

static char scratch[] = P_tmpdir "/bmsd-replay-XXXXXX";

void enter_scratch(void)
{
	cr_assert_not_null(mkdtemp(scratch));
	cr_assert_eq(chdir(scratch), 0);
}

void leave_scratch(void)
{
	remove_tree(scratch);
}

void write_bytes(const char *path, const char *bytes, size_t size)
{
	FILE *file = fopen(path, "w");

	cr_assert_not_null(file);
	cr_assert_eq(fwrite(bytes, 1, size, file), size);
	cr_assert_eq(fclose(file), 0);
}

void write_text(const char *path, const char *text)
{
	write_bytes(path, text, strlen(text));
}

static const char *read_into(char text[TEXT_MAX], const char *path)
{
	FILE *file = fopen(path, "r");

	cr_assert_not_null(file, "cannot open %s", path);
	text[fread(text, 1, TEXT_MAX - 1, file)] = '\0';
	cr_assert(feof(file), "%s is too long", path);
	fclose(file);
	return text;
}

const char *read_text(const char *path)
{
	static char text[TEXT_MAX];

	return read_into(text, path);
}

static int divert(FILE *stream, const char *path)
{
	int saved = dup(fileno(stream)), file = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);

	cr_assert(saved >= 0 && file >= 0);
	fflush(stream);
	dup2(file, fileno(stream));
	close(file);
	return saved;
}

static void restore(FILE *stream, int saved)
{
	fflush(stream);
	dup2(saved, fileno(stream));
	close(saved);
}

struct outcome outcome_of(int (*verb)(const struct invocation *invocation),
			  const struct invocation *invocation)
{
	static char out[TEXT_MAX], err[TEXT_MAX];

	int saved_out = divert(stdout, "out"), saved_err = divert(stderr, "err");
	int status = verb(invocation);
	restore(stdout, saved_out);
	restore(stderr, saved_err);
	return (struct outcome){ status, read_into(out, "out"), read_into(err, "err") };
}

struct outcome replay(struct invocation invocation)
{
	static const char *const usual[] = { "profile=CM1361-DAT", "pack.shunt_mohm=1" };

	if (!invocation.operand)
		invocation.operand = LOG;
	if (!invocation.config.path && !invocation.config.overrides)
		invocation.config = (struct config_source){ .overrides = usual, .override_count = 2 };
	return outcome_of(verb_replay, &invocation);
}
