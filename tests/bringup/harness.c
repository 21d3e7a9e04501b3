#include "harness.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "virtual_clock.h"

char *out, *err;
json_t *json;

struct invocation invocation_of(const char *config_path, const char *operand, const char *sets)
{
	static char words[1024];
	static const char *overrides[32];
	struct invocation invocation = { { config_path, overrides }, operand };
	char *rest;

	snprintf(words, sizeof words, "%s", sets);
	for (char *word = strtok_r(words, " ", &rest); word; word = strtok_r(NULL, " ", &rest))
		overrides[invocation.config.override_count++] = word;
	return invocation;
}

static int divert(int fd)
{
	int saved = dup(fd), file = memfd_create("output", 0);

	cr_assert(saved >= 0 && file >= 0 && dup2(file, fd) == fd);
	close(file);
	return saved;
}

static char *restore(int fd, int saved)
{
	off_t size = lseek(fd, 0, SEEK_END);
	char *text = calloc(1, size + 1);

	cr_assert_eq(pread(fd, text, size, 0), size);
	dup2(saved, fd);
	close(saved);
	return text;
}

void forget_output(void)
{
	free(out);
	free(err);
	json_decref(json);
}

int run_verb(int (*verb)(const struct invocation *, struct clock *), struct invocation invocation)
{
	struct virtual_clock clock = virtual_clock_at(1000000);
	int saved_out = divert(STDOUT_FILENO), saved_err = divert(STDERR_FILENO);
	int status = verb(&invocation, &clock.clock);

	fflush(NULL);
	forget_output();
	out = restore(STDOUT_FILENO, saved_out);
	err = restore(STDERR_FILENO, saved_err);
	json = json_loads(out, 0, NULL);
	return status;
}

bool accepts(const char *text, struct settings *settings, struct error *error)
{
	char path[32];
	int fd = memfd_create("config", 0);

	cr_assert_eq(write(fd, text, strlen(text)), (ssize_t)strlen(text));
	snprintf(path, sizeof path, "/proc/self/fd/%d", fd);

	bool good = settings_load(settings, &(struct config_source){ path }, CONFIG_LIVE, error);
	close(fd);
	return good;
}
