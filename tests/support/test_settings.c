/* Loads the daemon's settings from strings, for the tests. */
#include "test_settings.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

bool load_bytes(struct settings *settings, const void *bytes, size_t size, const char *sets,
		enum config_purpose purpose, struct error *error)
{
	char path[32];
	struct words words;
	int fd = memfd_create("config", 0);

	cr_assert_eq(write(fd, bytes, size), (ssize_t)size);
	snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
	split_words(&words, "%s", sets ? sets : "");

	bool good = settings_load(settings, &(struct config_source){ path, words.list, words.count }, purpose,
				  error);

	close(fd);
	return good;
}

void load_sets(struct settings *settings, const char *sets)
{
	struct words words;
	struct error error;

	split_words(&words, "%s", sets);
	cr_assert(settings_load(settings, &(struct config_source){ NULL, words.list, words.count },
				CONFIG_LIVE, &error),
		  "%s: %s", sets, error.text);
}

bool has_warning(const struct warning_list *warnings, const char *part)
{
	for (int i = 0; i < warnings->count; i++)
		if (strstr(warnings->text[i], part))
			return true;
	return false;
}
