/*
 * Finds the GPIO chip and offset of a line that the config names. libgpiod 1.6 has a search of its own, but
 * that fails if any GPIO chip cannot be opened.
 */
#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "hw/gpio_private.h"
#include "hw/gpiod_backend_private.h"
#include "model/lines.h"
#include "text.h"

struct gpio_search {
	const struct line_spec *spec;
	int matches;
	struct line_address found;
	int line_count;	  /* of the chip that was found */
	int offset;	  /* on that chip; -1 if it lacks the line */
	char labels[256]; /* of the chips that were seen */
	char unopened[64];
	int unopened_errno;
};

static bool is_offset(const char *line)
{
	return *line && line[strspn(line, "0123456789")] == '\0';
}

static int offset_on(struct gpiod_chip *chip, int line_count, const char *line)
{
	if (!is_offset(line))
		return backend_offset_of(chip, line);
	unsigned long offset = strtoul(line, NULL, 10);
	return offset < (unsigned long)line_count ? (int)offset : -1;
}

static bool is_wanted(const char *wanted, const char *path, const char *label, int offset)
{
	if (!*wanted)
		return offset >= 0;
	return *wanted == '/' || strcmp(wanted, label) == 0 || strcmp(wanted, basename(path)) == 0;
}

static void visit(struct gpio_search *search, const char *path)
{
	char label[GPIO_NAME_SIZE];
	struct gpiod_chip *chip = gpiod_chip_open(path);
	int line_count = chip ? backend_describe(chip, label) : -1;

	if (line_count < 0) {
		search->unopened_errno = errno;
		snprintf(search->unopened, sizeof search->unopened, "%s", path);
	} else {
		int offset = offset_on(chip, line_count, search->spec->line);

		text_append(search->labels, sizeof search->labels, ", ", "%s", label);
		if (is_wanted(search->spec->chip, path, label, offset)) {
			search->matches++;
			search->line_count = line_count;
			search->offset = offset;
			snprintf(search->found.chip_path, sizeof search->found.chip_path, "%s", path);
		}
	}
	if (chip)
		gpiod_chip_close(chip);
}

static void visit_all(struct gpio_search *search)
{
	glob_t paths;
	struct stat status;

	if (glob("/dev/gpiochip*", 0, NULL, &paths) != 0)
		return;
	/* A Raspberry Pi 5 links an old name to its header's GPIO chip, which must not be counted twice. */
	for (size_t i = 0; i < paths.gl_pathc; i++)
		if (lstat(paths.gl_pathv[i], &status) == 0 && !S_ISLNK(status.st_mode))
			visit(search, paths.gl_pathv[i]);
	globfree(&paths);
}

static bool explain_no_match(const struct gpio_search *search, struct error *error)
{
	const struct line_spec *spec = search->spec;
	const int cause = search->unopened_errno;

	if (cause == EACCES || cause == EPERM)
		return error_set(error,
				 "cannot open %s: %s; run as root, or as a member of the group that owns it "
				 "(usually gpio)",
				 search->unopened, strerror(cause));
	if (*spec->chip == '/')
		return error_set(error, "cannot open %s as a GPIO chip: %s; name one that `gpiodetect` lists",
				 spec->chip, strerror(cause));
	if (!*spec->chip)
		return error_set(error,
				 "no GPIO chip has a line named \"%s\"; name one that `gpioinfo` lists",
				 spec->line);
	return error_set(error,
			 "no GPIO chip is labelled \"%s\"; name one that `gpiodetect` lists (here: %s)",
			 spec->chip, *search->labels ? search->labels : "none");
}

bool gpio_find(const struct line_spec *spec, struct line_address *address, struct error *error)
{
	struct gpio_search search = { .spec = spec };
	char path[PATH_MAX];

	if (!*spec->chip && is_offset(spec->line))
		return error_set(error, "offset %s could be on any GPIO chip; give the chip too", spec->line);
	if (*spec->chip == '/')
		visit(&search, realpath(spec->chip, path) ? path : spec->chip);
	else
		visit_all(&search);

	if (search.matches == 0)
		return explain_no_match(&search, error);
	if (search.matches > 1)
		return error_set(error, "\"%s\" fits %d GPIO chips; give the chip by its path, such as %s",
				 *spec->chip ? spec->chip : spec->line, search.matches,
				 search.found.chip_path);
	if (search.offset < 0)
		return error_set(
			error,
			"the GPIO chip %s has no line \"%s\"; give an offset from 0 to %d, or a name that "
			"`gpioinfo` lists",
			spec->chip, spec->line, search.line_count - 1);
	*address = search.found;
	address->offset = (unsigned)search.offset;
	return true;
}

void gpio_list_labels(char *labels, size_t size)
{
	struct gpio_search search = { .spec = &(struct line_spec){ .line = "0" } };

	visit_all(&search);
	snprintf(labels, size, "%s", search.labels);
}

bool gpio_same_line(const struct line_spec *a, const struct line_spec *b)
{
	struct line_address first = { 0 }, second = { 0 };
	struct error missing;

	if (!a->wired || !b->wired)
		return false;
	if (strcmp(a->chip, b->chip) == 0 && strcmp(a->line, b->line) == 0)
		return true;
	return gpio_find(a, &first, &missing) && gpio_find(b, &second, &missing) &&
	       first.offset == second.offset && strcmp(first.chip_path, second.chip_path) == 0;
}
