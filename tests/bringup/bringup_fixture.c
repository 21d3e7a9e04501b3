/* Runs the bring-up verbs for their tests; see bringup_fixture.h. */
#include "bringup_fixture.h"

#include "virtual_clock.h"

const char *out, *err;
json_t *json;

struct invocation invocation_of(const char *config_path, const char *operand, const char *sets)
{
	static struct words words;

	split_words(&words, "%s", sets);
	return (struct invocation){ { config_path, words.list, words.count }, operand };
}

void forget_output(void)
{
	json_decref(json);
}

int run_verb(int (*verb)(const struct invocation *, struct clock *), struct invocation invocation)
{
	struct virtual_clock clock = virtual_clock_at(1000000);

	capture_begin();
	struct outcome outcome = capture_end(verb(&invocation, &clock.clock));

	forget_output();
	out = outcome.out;
	err = outcome.err;
	json = json_loads(out, 0, NULL);
	return outcome.status;
}

bool accepts(const char *text, struct settings *settings, struct error *error)
{
	return load_bytes(settings, text, strlen(text), NULL, CONFIG_LIVE, error);
}
