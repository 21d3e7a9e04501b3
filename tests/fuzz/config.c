/* A config file, with a --set for each line of the arguments, through `bmsd check`. */
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct document *document = document_of(data, size);
	const char *overrides[16];
	struct invocation invocation = { { document->path, overrides }, .json = document->flags & 1 };

	for (char *rest = document->arguments;
	     rest && invocation.config.override_count < COUNT_OF(overrides);)
		overrides[invocation.config.override_count++] = strsep(&rest, "\n");

	int status = verb_check(&invocation);
	assert(status == EXIT_SUCCESS || status == EXIT_USAGE);
	return 0;
}
