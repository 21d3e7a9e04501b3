/* The files of --samples and --plot, for a replay and a simulation alike. */
#pragma once

#include "cli/verbs.h"
#include "replay/plot_data.h"

/* Refuses an output that would overwrite the config or the operand, which is called `operand_noun`. */
bool outputs_check(const struct invocation *invocation, const char *operand_noun, struct error *error);

/* Closes the samples, which may be NULL, and flushes standard output. False if anything is missing there. */
bool outputs_finish(const struct invocation *invocation, FILE *samples, const struct run_report *report,
		    struct error *error);

/* Returns the exit status. */
int outputs_write_plot(const struct invocation *invocation, struct plot_data *plot, const char *pack_name,
		       const struct profile *const profiles[PROTECTOR_COUNT], const struct run_report *report,
		       struct error *error);

/* Gives errno as the cause, and returns false. */
bool cannot_write(const char *what, struct error *error);
