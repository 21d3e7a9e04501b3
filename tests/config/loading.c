#include "loading.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

bool load_bytes(struct settings *settings, const void *bytes, size_t size, const char *sets,
		enum config_purpose purpose, struct error *error)
{
	char path[32], words[1024], *rest;
	const char *overrides[32];
	struct config_source source = { .path = path, .overrides = overrides };
	int fd = memfd_create("config", 0);

	cr_assert_eq(write(fd, bytes, size), (ssize_t)size);
	snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
	snprintf(words, sizeof words, "%s", sets ? sets : "");
	for (char *word = strtok_r(words, " ", &rest); word; word = strtok_r(NULL, " ", &rest))
		overrides[source.override_count++] = word;

	bool good = settings_load(settings, &source, purpose, error);

	close(fd);
	return good;
}

static struct settings loaded(const char *text, const char *sets, enum config_purpose purpose)
{
	struct settings settings;
	struct error error;

	cr_assert(load_bytes(&settings, text, strlen(text), sets, purpose, &error), "%s", error.text);
	return settings;
}

struct settings live(const char *text, const char *sets)
{
	return loaded(text, sets, CONFIG_LIVE);
}

struct settings replayed(const char *sets)
{
	return loaded("", sets, CONFIG_REPLAY);
}

void expect_refusals(const struct refusal *refusals, size_t count)
{
	for (const struct refusal *it = refusals; it < refusals + count; it++) {
		struct settings settings = { .name = "as it was" };
		struct error error = { "accepted" };

		cr_expect_not(
			load_bytes(&settings, it->text, strlen(it->text), it->sets, CONFIG_LIVE, &error));
		cr_expect(strstr(error.text, it->place) && strstr(error.text, it->cause),
			  "wanted '%s' and '%s' in: %s", it->place, it->cause, error.text);
		cr_expect_str_eq(settings.name, "as it was");
	}
}

bool warns(const struct settings *settings, const char *words)
{
	for (int i = 0; i < settings->warnings.count; i++)
		if (strstr(settings->warnings.text[i], words))
			return true;
	return false;
}

char *slurp(const char *path)
{
	FILE *file = fopen(path, "r");
	char *text = NULL;
	size_t size = 0;

	cr_assert_not_null(file, "%s", path);
	if (getdelim(&text, &size, '\0', file) < 0) {
		free(text);
		text = strdup("");
	}
	fclose(file);
	return text;
}
