/* Parses bmsd's command line and runs the verb. */
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/verbs.h"
#include "text.h"
#include "units.h"

/* This much fits a screen of 80 by 24. */
#define HELP_SUMMARY                                                                                         \
	"Usage: bmsd [OPTION...] [VERB]\n"                                                                   \
	"A battery management system: reads the AFE over I²C and switches the FETs.\n"                      \
	"\n"                                                                                                 \
	"Verbs:\n"                                                                                           \
	"  (none)           run in the foreground until SIGTERM; SIGHUP reloads\n"                           \
	"  setup [BUS]      probe and test a new board, and write its config\n"                              \
	"  check            validate the config and print the limits in force\n"                             \
	"  profiles [NAME]  list the presets and protection ICs, or show one\n"                              \
	"  replay LOG       run a log (- is standard input) through the rules\n"                             \
	"  simulate FILE    run a scenario on a simulated pack\n"                                            \
	"  probe [BUS]      find the chip, cells and thermistors, and print a config\n"                      \
	"  calibrate WHAT   compare bmsd's readings with a meter; WHAT is offset,\n"                         \
	"                   current_a=AMPERES, temp_c=DEGREES or ts1_c=DEGREES\n"                            \
	"  selftest         test the board on the bench, with no daemon running\n"                           \
	"  gates-off        turn the FETs off, even if the config is broken\n"                               \
	"\n"                                                                                                 \
	"Options, before or after the verb:\n"                                                               \
	"  -c, --config FILE     default " DEFAULT_CONFIG "; for replay, none\n"                             \
	"  -s, --set KEY=VALUE   overrides the file; needs no quotes; may be repeated\n"                     \
	"  -p, --profile NAME    short for --set profile=NAME\n"                                             \
	"      --socket PATH     short for --set socket.path=PATH\n"                                         \
	"  -j, --json            print JSON (not for setup or gates-off)\n"

static const char short_help[] =
	HELP_SUMMARY "For the other options and examples, see `bmsd --help | less` or bmsd(8).\n";

static const char help[] =
	HELP_SUMMARY "  -h, --help            print this help\n"
		     "  -V, --version         print the version\n"
		     "\n"
		     "The verb check-restart is internal: `bmsctl restart` tries a program with it.\n"
		     "\n"
		     "Options of setup, which asks nothing that these and --set have answered:\n"
		     "  --board NAME          a known board, such as libresolar-c1, or other\n"
		     "  --yes                 accept the limits without being asked\n"
		     "  --overwrite           replace a config that exists, and keep a copy of it\n"
		     "\n"
		     "Options of replay:\n"
		     "  --columns MAP         name the log's columns, as in time_s=1,cells_v=4-19\n"
		     "  --discharge-positive  the log's current is positive when discharging\n"
		     "\n"
		     "Options of replay and simulate:\n"
		     "  --samples OUT.csv     also write a row for each reading, or simulated second\n"
		     "  --every SECONDS       simulate: the time between two rows, down to 0.001\n"
		     "  --plot OUT.svg        also plot the run, with limits, trips and FETs\n"
		     "\n"
		     "Options of calibrate:\n"
		     "  --save                write the result into the config, and reload bmsd\n"
		     "\n"
		     "Options of selftest:\n"
		     "  --fets                also turn each FET on for a moment\n"
		     "  --capture FILE        write every bus transfer to a file\n"
		     "\n"
		     "A line of a scenario is a time (10, 90s, 20m, 6h, 2d), and then keys of\n"
		     "`bmsctl sim` or the commands hold, hold=charge, hold=discharge, resume, clear, end.\n"
		     "\n"
		     "Examples:\n"
		     "  bmsd setup sim --config trial.conf\n"
		     "  bmsd profiles lfp\n"
		     "  bmsd probe /dev/i2c-1 > pack.conf\n"
		     "  bmsd calibrate --save temp_c=21.5\n"
		     "  bmsd check --config pack.conf --set limits.charge_cold.trip_c=5\n"
		     "  bmsd replay --profile CM1361-DAT --set pack.shunt_mohm=1 log.csv\n"
		     "  printf '0 load_a=60\\n1m end\\n' | bmsd simulate --config pack.conf -\n"
		     "\n"
		     "Exit status: 0 done; 1 failed; 2 wrong usage, config or input file.\n"
		     "See bmsd(8), bmsd.conf(5) and bmsctl(1).\n";

enum operand_use { NO_OPERAND, MAY_HAVE_OPERAND, NEEDS_OPERAND };

struct daemon_verb {
	const char *name;
	int (*run)(const struct invocation *invocation);
	enum operand_use operand;
	bool prints_json;
	bool config_is_optional;
	const char *default_config;
	const char *needs; /* the operand, in words */
};

static const struct daemon_verb verbs[] = {
	{ NULL, verb_run, NO_OPERAND, .default_config = DEFAULT_CONFIG },
	{ "setup", verb_setup, MAY_HAVE_OPERAND, .default_config = DEFAULT_CONFIG },
	{ "check", verb_check, NO_OPERAND, .prints_json = true, .default_config = DEFAULT_CONFIG },
	{ "profiles", verb_profiles, MAY_HAVE_OPERAND, .prints_json = true },
	{ "replay", verb_replay, NEEDS_OPERAND, .prints_json = true,
	  .needs = "a log, or - for standard input" },
	{ "simulate", verb_simulate, NEEDS_OPERAND, .prints_json = true, .config_is_optional = true,
	  .default_config = DEFAULT_CONFIG, .needs = "a scenario, or - for standard input" },
	{ "probe", verb_probe, MAY_HAVE_OPERAND, .prints_json = true, .config_is_optional = true,
	  .default_config = DEFAULT_CONFIG },
	{ "calibrate", verb_calibrate, NEEDS_OPERAND, .prints_json = true, .default_config = DEFAULT_CONFIG,
	  .needs = "offset, current_a=AMPERES or temp_c=DEGREES" },
	{ "selftest", verb_selftest, NO_OPERAND, .prints_json = true, .config_is_optional = true,
	  .default_config = DEFAULT_CONFIG },
	{ "check-restart", verb_check_restart, NO_OPERAND, .default_config = DEFAULT_CONFIG },
	{ "gates-off", verb_gates_off, NO_OPERAND, .default_config = DEFAULT_CONFIG },
};

enum {
	FLAG_WORD = 1,
	FLAG_COLUMNS = 256,
	FLAG_SAMPLES,
	FLAG_EVERY,
	FLAG_PLOT,
	FLAG_DISCHARGE_POSITIVE,
	FLAG_SOCKET,
	FLAG_SAVE,
	FLAG_CAPTURE,
	FLAG_FETS,
	FLAG_BOARD,
	FLAG_YES,
	FLAG_OVERWRITE
};

static const struct option flags[] = {
	{ "config", required_argument, NULL, 'c' },
	{ "set", required_argument, NULL, 's' },
	{ "profile", required_argument, NULL, 'p' },
	{ "socket", required_argument, NULL, FLAG_SOCKET },
	{ "json", no_argument, NULL, 'j' },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{ "columns", required_argument, NULL, FLAG_COLUMNS },
	{ "samples", required_argument, NULL, FLAG_SAMPLES },
	{ "every", required_argument, NULL, FLAG_EVERY },
	{ "plot", required_argument, NULL, FLAG_PLOT },
	{ "discharge-positive", no_argument, NULL, FLAG_DISCHARGE_POSITIVE },
	{ "save", no_argument, NULL, FLAG_SAVE },
	{ "capture", required_argument, NULL, FLAG_CAPTURE },
	{ "fets", no_argument, NULL, FLAG_FETS },
	{ "board", required_argument, NULL, FLAG_BOARD },
	{ "yes", no_argument, NULL, FLAG_YES },
	{ "overwrite", no_argument, NULL, FLAG_OVERWRITE },
	{ 0 },
};

struct command_line {
	struct invocation invocation;
	const struct daemon_verb *verb;
	const char *answer; /* to --help or --version */
	char **overrides;   /* owned, with room for every argument */
};

static bool parse_word(struct command_line *line, const char *word, struct error *error)
{
	if (line->verb->name) {
		if (line->verb->operand == NO_OPERAND || line->invocation.operand)
			return error_set(error, "\"%.80s\" is one argument too many for %s", word,
					 line->verb->name);
		line->invocation.operand = word;
		return true;
	}
	for (size_t i = 1; i < COUNT_OF(verbs); i++)
		if (strcmp(verbs[i].name, word) == 0)
			line->verb = &verbs[i];
	return line->verb->name ||
	       error_set(error,
			 "unknown verb \"%.80s\"; give setup, check, profiles, replay, simulate, "
			 "probe, calibrate, selftest, gates-off, or none to run",
			 word);
}

static bool add_override(struct command_line *line, const char *prefix, struct error *error)
{
	size_t *count = &line->invocation.config.override_count;

	if (asprintf(&line->overrides[*count], "%s%s", prefix, optarg) < 0)
		return error_set(error, "out of memory");
	++*count;
	return true;
}

static bool parse_flag(struct command_line *line, int flag, const char *argument, struct error *error)
{
	struct invocation *invocation = &line->invocation;

	switch (flag) {
	case FLAG_WORD:
		return parse_word(line, optarg, error);
	case 's':
		return add_override(line, "", error);
	case 'p':
		return add_override(line, "profile=", error);
	case FLAG_SOCKET:
		return add_override(line, "socket.path=", error);
	case 'c':
		if (invocation->config.path)
			return error_set(error, "--config is given twice, but only one file is read");
		invocation->config.path = optarg;
		return true;
	case 'j':
		invocation->json = true;
		return true;
	case 'h':
		line->answer = isatty(STDOUT_FILENO) ? short_help : help;
		return true;
	case 'V':
		line->answer = "bmsd " BMSD_VERSION "\n";
		return true;
	case FLAG_COLUMNS:
		if (invocation->columns)
			return error_set(error, "--columns is given twice; join the two with a comma");
		invocation->columns = optarg;
		return true;
	case FLAG_SAMPLES:
		invocation->samples_path = optarg;
		return true;
	case FLAG_EVERY:
		invocation->every = optarg;
		return true;
	case FLAG_PLOT:
		invocation->plot_path = optarg;
		return true;
	case FLAG_DISCHARGE_POSITIVE:
		invocation->discharge_positive = true;
		return true;
	case FLAG_SAVE:
		invocation->save = true;
		return true;
	case FLAG_CAPTURE:
		invocation->capture_path = optarg;
		return true;
	case FLAG_FETS:
		invocation->fets = true;
		return true;
	case FLAG_BOARD:
		invocation->board = optarg;
		return true;
	case FLAG_YES:
		invocation->yes = true;
		return true;
	case FLAG_OVERWRITE:
		invocation->overwrite = true;
		return true;
	case ':':
		return error_set(error, "%.80s needs a value", argument);
	default:
		return error_set(error, "unknown option %.80s", argument);
	}
}

static bool check_flags_for_verb(const struct command_line *line, struct error *error)
{
	const struct invocation *invocation = &line->invocation;

	if (line->verb->operand == NEEDS_OPERAND && !invocation->operand)
		return error_set(error, "%s needs %s", line->verb->name, line->verb->needs);
	if (invocation->json && !line->verb->prints_json)
		return error_set(
			error,
			"--json goes with check, profiles, replay, simulate, probe, calibrate and selftest");
	if ((invocation->columns || invocation->discharge_positive) && line->verb->run != verb_replay)
		return error_set(error, "--columns and --discharge-positive go with replay");
	if ((invocation->samples_path || invocation->plot_path) && line->verb->run != verb_replay &&
	    line->verb->run != verb_simulate)
		return error_set(error, "--samples and --plot go with replay and simulate");
	if (invocation->every && line->verb->run != verb_simulate)
		return error_set(error, "--every goes with simulate");
	if (invocation->save && line->verb->run != verb_calibrate)
		return error_set(error, "--save goes with calibrate");
	if ((invocation->capture_path || invocation->fets) && line->verb->run != verb_selftest)
		return error_set(error, "--capture and --fets go with selftest");
	if ((invocation->board || invocation->yes || invocation->overwrite) && line->verb->run != verb_setup)
		return error_set(error, "--board, --yes and --overwrite go with setup");
	return true;
}

static const char *default_config(const struct daemon_verb *verb)
{
	bool absent = verb->config_is_optional && access(verb->default_config, F_OK) < 0 && errno == ENOENT;

	return absent ? NULL : verb->default_config;
}

static bool parse(struct command_line *line, int argc, char **argv, struct error *error)
{
	optind = 0;
	while (!line->answer) {
		const char *argument = argv[optind ? optind : 1];
		/* The leading "-" makes getopt return other words in place, even under POSIXLY_CORRECT. */
		int flag = getopt_long(argc, argv, "-:c:s:p:jhV", flags, NULL);

		if (flag == -1)
			break;
		if (!parse_flag(line, flag, argument, error))
			return false;
	}
	if (line->answer)
		return true;
	for (; optind < argc; optind++)
		if (!parse_word(line, argv[optind], error))
			return false;
	if (!line->invocation.config.path)
		line->invocation.config.path = default_config(line->verb);
	line->invocation.argv = argv;
	line->invocation.config.overrides = (const char *const *)line->overrides;
	return check_flags_for_verb(line, error);
}

static int parse_and_run(struct command_line *line, int argc, char **argv)
{
	struct error error, shown;

	if (!parse(line, argc, argv, &error)) {
		error_set(&error, "%s; see bmsd --help", error.text);
		text_printable(shown.text, sizeof shown.text, error.text, strlen(error.text));
		return error_print(&shown, EXIT_USAGE);
	}
	if (line->answer)
		fputs(line->answer, stdout);

	int status = line->answer ? EXIT_SUCCESS : line->verb->run(&line->invocation);

	errno = 0;
	if ((fflush(stdout) == 0 && !ferror(stdout)) || status != EXIT_SUCCESS)
		return status;
	error_set(&error, "cannot write to standard output: %s", strerror(errno ? errno : EIO));
	return error_print(&error, EXIT_FAILURE);
}

int run_command_line(int argc, char **argv)
{
	struct command_line line = { .verb = &verbs[0], .overrides = calloc(argc + 1, sizeof(char *)) };

	if (!line.overrides)
		return error_print(&(struct error){ "out of memory" }, EXIT_FAILURE);

	int status = parse_and_run(&line, argc, argv);

	for (size_t i = 0; i < line.invocation.config.override_count; i++)
		free(line.overrides[i]);
	free(line.overrides);
	return status;
}
