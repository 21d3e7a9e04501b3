/* Runs `bmsd replay` for the tests; see replay_fixture.h. */
#include "replay_fixture.h"

struct outcome replay(struct invocation invocation)
{
	static const char *const usual[] = { "profile=CM1361-DAT", "pack.shunt_mohm=1" };

	if (!invocation.operand)
		invocation.operand = LOG;
	if (!invocation.config.path && !invocation.config.overrides)
		invocation.config = (struct config_source){ .overrides = usual, .override_count = 2 };
	capture_begin();
	return capture_end(verb_replay(&invocation));
}
