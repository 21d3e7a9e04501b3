/* A log, with the arguments as --columns, through `bmsd replay`. */
#include "fuzz.h"

static const char *const profiles[] = { "profile=CM1361-DAT", "profile=CM1361-GAT" };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct document *document = document_of(data, size);
	const char *overrides[] = { profiles[document->flags & 1], "pack.shunt_mohm=1",
				    /* only with the next flag */
				    "secondary.profile=CM1261-GNB", "pack.chemistry=nmc",
				    "pack.capacity_ah=10" };
	const struct invocation invocation = {
		{ NULL, overrides, document->flags & 2 ? COUNT_OF(overrides) : 2 },
		.operand = document->path,
		.columns = document->arguments,
		.json = document->flags & 4,
		.samples_path = document->flags & 8 ? "/dev/null" : NULL,
		.discharge_positive = document->flags & 16,
	};

	int status = verb_replay(&invocation);
	assert(status == EXIT_SUCCESS || status == EXIT_USAGE);
	return 0;
}
