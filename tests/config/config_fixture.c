/* Loads configs from strings, and checks refusals; see config_fixture.h. */
#include "config_fixture.h"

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
	return has_warning(&settings->warnings, words);
}
