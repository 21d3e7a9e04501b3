#include "cli/output_files_private.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "replay/plot.h"
#include "text.h"

bool cannot_write(const char *what, struct error *error)
{
	const char *cause = strerror(errno);
	char shown[256];

	text_printable(shown, sizeof shown, what, strlen(what));
	return error_set(error, "cannot write %s: %s", shown, cause);
}

/* By identity and not by name, so that links and redirections count. */
static bool would_overwrite(const char *output_path, const char *input_path)
{
	struct stat input, output;

	return input_path && stat(output_path, &output) == 0 && !S_ISCHR(output.st_mode) &&
	       (strcmp(input_path, "-") == 0 ? fstat(STDIN_FILENO, &input) : stat(input_path, &input)) == 0 &&
	       input.st_dev == output.st_dev && input.st_ino == output.st_ino;
}

static bool check_output(const struct invocation *invocation, const char *operand_noun, const char *option,
			 const char *path, struct error *error)
{
	if (!path)
		return true;
	if (strcmp(path, "-") == 0)
		return error_set(error, "%s needs a file, since the events go to standard output", option);
	if (would_overwrite(path, invocation->operand))
		return error_set(error, "%s would overwrite the %s; give it another file", option,
				 operand_noun);
	if (would_overwrite(path, invocation->config.path))
		return error_set(error, "%s would overwrite the config; give it another file", option);
	return true;
}

static bool check_plot_is_not_samples(const struct invocation *invocation, struct error *error)
{
	const char *plot = invocation->plot_path, *samples = invocation->samples_path;
	struct stat unused;

	return !plot || !samples ||
	       (stat(plot, &unused) == 0 ? !would_overwrite(plot, samples) : strcmp(plot, samples) != 0) ||
	       error_set(error, "--plot would overwrite the samples; give it another file");
}

bool outputs_check(const struct invocation *invocation, const char *operand_noun, struct error *error)
{
	return check_output(invocation, operand_noun, "--samples", invocation->samples_path, error) &&
	       check_output(invocation, operand_noun, "--plot", invocation->plot_path, error) &&
	       check_plot_is_not_samples(invocation, error);
}

static bool close_checked(FILE *file)
{
	const bool whole = !ferror(file);

	return fclose(file) == 0 && whole;
}

bool outputs_finish(const struct invocation *invocation, FILE *samples, const struct run_report *report,
		    struct error *error)
{
	if (samples && !close_checked(samples))
		return cannot_write(invocation->samples_path, error);
	if (fflush(stdout) != 0 || ferror(stdout))
		return cannot_write("standard output", error);
	return !report->lost_event || error_set(error, "out of memory; some events are missing");
}

int outputs_write_plot(const struct invocation *invocation, struct plot_data *plot, const char *pack_name,
		       const struct profile *const profiles[PROTECTOR_COUNT], const struct run_report *report,
		       struct error *error)
{
	/* Once more, since the file of the samples may not have existed at the start. */
	if (!check_plot_is_not_samples(invocation, error))
		return EXIT_USAGE;

	FILE *file = fopen(invocation->plot_path, "we");
	if (file) {
		plot_write(file, plot, pack_name, profiles, report);
		if (close_checked(file))
			return EXIT_SUCCESS;
	}
	cannot_write(invocation->plot_path, error);
	return EXIT_FAILURE;
}
