/* bmsctl, the command-line client. Each verb is one call on bmsd's socket. */
#include <errno.h>
#include <getopt.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "json_build.h"
#include "reply.h"
#include "show.h"
#include "text.h"
#include "text_plot.h"
#include "units.h"
#include "varlink.h"

#define TIME_LIMIT_US (5 * MICRO)
#define RESTART_LIMIT_US (15 * MICRO) /* The daemon gives each of a restart's three stages a few seconds. */
#define EXPORTED_POINTS 2000

/* This much fits a screen of 80 by 24. */
#define HELP_SUMMARY                                                                                         \
	"Usage: bmsctl [--socket PATH] [--json] [VERB]\n"                                                    \
	"Shows and controls the pack that bmsd protects.\n"                                                  \
	"\n"                                                                                                 \
	"  status                     FETs, faults and readings now (the default)\n"                         \
	"  watch                      the same, as it changes\n"                                             \
	"  check                      the same in one line, for Nagios and similar\n"                        \
	"  history [SPAN] [--csv]     past readings; SPAN is like 30min, 6h or 7d (24h)\n"                   \
	"  events                     the event log, oldest first\n"                                         \
	"  why [--csv]                explain the last trip, or print its readings\n"                        \
	"  clear                      reset lock-outs and latched faults\n"                                  \
	"  hold [charge|discharge]    turn a FET off, or both\n"                                             \
	"  resume [charge|discharge]  end that hold; this never forces a FET on\n"                           \
	"  lock, unlock               act as the lock switch\n"                                              \
	"  reload                     read the config again\n"                                               \
	"  restart                    change to the installed bmsd, with the power on\n"                     \
	"  sim [KEY=VALUE...]         change the simulator's state, or show it\n"                            \
	"\n"                                                                                                 \
	"  --socket PATH              the daemon's socket (" VARLINK_DEFAULT_PATH ")\n"                      \
	"  --json                     print each reply as a line of JSON\n"                                  \
	"  -h, --help, --version\n"                                                                          \
	"\n"

static const char short_help[] =
	HELP_SUMMARY "For examples and exit statuses, see `bmsctl --help | less` or bmsctl(1).\n";

static const char help[] =
	HELP_SUMMARY "Keys of sim: cellN_v, load_a, charger_a, tempN_c, board_temp_c, soc_pct, short,\n"
		     "wireN, lock, bus, afe, welded and more. See bmsctl(1).\n"
		     "\n"
		     "Examples:\n"
		     "  bmsctl hold charge                 stop charging until `bmsctl resume`\n"
		     "  bmsctl --json | jq .cells_v        the cell voltages, for a script\n"
		     "  bmsctl history 7d --csv > week.csv a week of readings, for a spreadsheet\n"
		     "  bmsctl why --csv > trip.csv        the last trip, as a log for `bmsd replay`\n"
		     "  bmsctl sim cell3_v=4.3 load_a=20   overcharge a simulated cell, under load\n"
		     "  bmsctl sim cell3_v=auto            let it recover\n"
		     "\n"
		     "Exit status: 0 done, 1 failed, 2 wrong usage or config.\n"
		     "Exit status of check: 0 ok, 1 warning, 2 critical, 3 unknown.\n";

enum operands { NO_OPERANDS, FET_OPERAND, SPAN_OPERAND, SETTINGS };

struct client_verb {
	const char *name, *method;
	show_function *show;
	enum operands operands;
	bool streams;
	show_function *show_as_csv;
};

/* clang-format off */
static const struct client_verb verbs[] = {
	{ "status", "io.bmsd.GetStatus", show_status },
	{ "watch",  "io.bmsd.Watch",     show_status, .streams = true },
	{ "events", "io.bmsd.GetEvents", show_events },
	{ "why",    "io.bmsd.GetLastTrip", show_trip, .show_as_csv = show_csv },
	{ "history", "io.bmsd.GetHistory", show_history, SPAN_OPERAND, .show_as_csv = show_history_csv },
	{ "check",  "io.bmsd.GetStatus", show_check },
	{ "reload", "io.bmsd.Reload",    show_reload },
	{ "restart", "io.bmsd.Restart",  show_restart },
	{ "clear",  "io.bmsd.Clear",     show_outcome },
	{ "hold",   "io.bmsd.Hold",      show_outcome, FET_OPERAND },
	{ "resume", "io.bmsd.Resume",    show_outcome, FET_OPERAND },
	{ "lock",   "io.bmsd.Lock",      show_outcome },
	{ "unlock", "io.bmsd.Unlock",    show_outcome },
	{ "sim",    "io.bmsd.sim.Get",   show_sim_state, SETTINGS },
};
/* clang-format on */

struct client_request {
	const char *socket_path, *method;
	const struct client_verb *verb;
	json_t *parameters;
	bool json, csv, help, version;
	const char *words[VARLINK_CALL_MAX / 8]; /* the verb and its operands */
	size_t word_count;
	enum check_result check_result;
};

static bool read_options(struct client_request *request, int argc, char **argv, struct error *error)
{
	enum { OPERAND = 1 };
	static const struct option options[] = {
		{ "socket", required_argument, NULL, 's' }, { "json", no_argument, NULL, 'j' },
		{ "csv", no_argument, NULL, 'c' },	    { "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },	    { 0 },
	};

	/* The leading "-" lets options follow the verb, even under POSIXLY_CORRECT. */
	for (int at = optind, option; (option = getopt_long(argc, argv, "-:h", options, NULL)) != -1;
	     at = optind) {
		if (option == '?')
			return error_set(error, "there is no option %s; see `bmsctl --help`", argv[at]);
		if (option == ':' || (option == 's' && !*optarg))
			return error_set(error, "--socket needs a path, such as " VARLINK_DEFAULT_PATH);
		if (option == OPERAND)
			request->words[request->word_count++] = optarg;
		if (option == 's')
			request->socket_path = optarg;
		request->json |= option == 'j';
		request->csv |= option == 'c';
		request->help |= option == 'h';
		request->version |= option == 'V';
	}
	while (optind < argc)
		request->words[request->word_count++] = argv[optind++];
	return true;
}

static bool read_settings(struct client_request *request, struct error *error)
{
	json_t *settings = json_array();

	request->method = "io.bmsd.sim.Set";
	request->parameters = json_pack("{so}", "settings", settings);
	for (size_t i = 1; i < request->word_count; i++)
		if (!request->parameters ||
		    json_array_append_new(settings, json_string(request->words[i])) < 0)
			return error_set(error, "\"%s\" is not a setting; write KEY=VALUE, such as load_a=20",
					 request->words[i]);
	return true;
}

static bool read_span(struct client_request *request, struct error *error)
{
	double span_s = span_seconds(request->word_count > 1 ? request->words[1] : "24h");

	if (isnan(span_s) || request->word_count > 2)
		return error_set(error,
				 "history takes one span: a number and s, min, h, d, w or y, such as 6h");
	request->parameters = json_pack("{sf si}", "span_s", span_s, "points",
					request->json || request->csv ? EXPORTED_POINTS : PLOT_COLUMNS);
	return request->parameters || error_set(error, "out of memory");
}

static bool read_operands(struct client_request *request, struct error *error)
{
	const struct client_verb *verb = request->verb;
	const char *first = request->words[1];

	request->method = verb->method;
	if (request->csv && !verb->show_as_csv)
		return error_set(error, "%s has no --csv; see `bmsctl --help`", verb->name);
	if (verb->operands == SPAN_OPERAND)
		return read_span(request, error);
	if (request->csv && !(request->parameters = json_pack("{sb}", "csv", true)))
		return error_set(error, "out of memory");
	if (request->word_count <= 1)
		return true;
	if (verb->operands == SETTINGS)
		return read_settings(request, error);
	if (verb->operands == NO_OPERANDS)
		return error_set(error, "%s takes nothing more, but got \"%s\"; see `bmsctl --help`",
				 verb->name, first);
	if (request->word_count > 2 || (strcmp(first, "charge") != 0 && strcmp(first, "discharge") != 0))
		return error_set(error, "%s takes \"charge\", \"discharge\", or nothing for both",
				 verb->name);
	request->parameters = json_pack("{ss}", "gate", first);
	return request->parameters || error_set(error, "out of memory");
}

static bool read_request(struct client_request *request, int argc, char **argv, struct error *error)
{
	struct sockaddr_un address;

	if ((size_t)argc > COUNT_OF(request->words))
		return error_set(error, "more than %zu arguments; split the call up",
				 COUNT_OF(request->words));
	if (!read_options(request, argc, argv, error))
		return false;

	const char *name = request->word_count ? request->words[0] : "status";
	request->help |= strcmp(name, "help") == 0;
	if (request->help || request->version)
		return true;
	for (size_t i = 0; i < COUNT_OF(verbs); i++)
		if (strcmp(verbs[i].name, name) == 0)
			request->verb = &verbs[i];
	if (!request->verb)
		return error_set(error, "there is no verb \"%s\"; see `bmsctl --help`", name);
	return varlink_address(&address, request->socket_path, error) && read_operands(request, error);
}

/* Returns the exit status. */
static int explain_error_reply(const struct client_request *request, const json_t *reply, struct error *error)
{
	const char *name = text_of(reply, "error");
	const json_t *reason = json_object_get(json_object_get(reply, "parameters"), "reason");

	if (json_is_string(reason))
		error_set(error, "%s", json_string_value(reason));
	else if (strcmp(name, "org.varlink.service.PermissionDenied") == 0)
		error_set(error,
			  "%s: permission denied. Use sudo, or join the group that socket.control_group "
			  "names in bmsd's config.",
			  request->verb->name);
	else if (request->verb->show == show_restart)
		error_set(
			error,
			"the running bmsd is too old to hand over, and goes on running. `systemctl restart` "
			"replaces it, but disconnects the battery, so choose a safe moment.");
	else
		error_set(error, "%s: refused with %s. If bmsd is older than this bmsctl, restart it.",
			  request->method, name);
	if (strcmp(name, "io.bmsd.InvalidConfig") == 0) {
		error_set(error, "%s. The running config stays in force.", error->text);
		return EXIT_USAGE;
	}
	return strcmp(name, "io.bmsd.sim.InvalidSetting") == 0 ? EXIT_USAGE : EXIT_FAILURE;
}

static bool flush_output(struct error *error)
{
	return (fflush(stdout) == 0 && !ferror(stdout)) ||
	       error_set(error, "cannot write the output: %s", strerror(errno));
}

/*
 * Warns if the command would cut this host's own power. The warning comes before the command, since the host
 * may be dead after it. Returns false if the daemon did not answer, since a late status would be mistaken for
 * the command's reply.
 */
static bool warn_if_host_loses_power(const struct client_request *request, struct varlink *link,
				     struct error *error)
{
	bool locks = strcmp(request->verb->name, "lock") == 0;
	bool holds = strcmp(request->verb->name, "hold") == 0 &&
		     strcmp(text_of(request->parameters, "gate"), "charge") != 0;

	if (!locks && !holds)
		return true;
	json_t *reply = varlink_call(link, "io.bmsd.GetStatus", NULL, false, error)
				? varlink_receive(link, error)
				: NULL;
	if (!reply)
		return false;
	if (flag_of(json_object_get(reply, "parameters"), "fed_by_pack"))
		fprintf(stderr,
			"bmsctl: warning: the pack powers this host, so turning discharge off cuts its "
			"own power. It stays off after a restart, until `bmsctl %s`.\n",
			locks ? "unlock" : "resume");
	json_decref(reply);
	return true;
}

/* *shown is the last status that `watch` printed as a line. */
static void print_reply(const struct client_request *request, struct terminal *term, json_t *parameters,
			json_t **shown)
{
	if (request->json) {
		json_dumpf(parameters, stdout, JSON_FLAGS | JSON_ENSURE_ASCII);
		putchar('\n');
	} else if (request->csv) {
		request->verb->show_as_csv(term, parameters);
	} else if (!request->verb->streams) {
		request->verb->show(term, parameters);
	} else if (term->is_tty) {
		terminal_begin_redraw(term);
		request->verb->show(term, parameters);
		terminal_end_redraw(term);
	} else if (show_change(term, parameters, *shown)) {
		json_decref(*shown);
		*shown = json_incref(parameters);
	}
}

/* Returns the exit status. */
static int receive_replies(struct client_request *request, struct varlink *link, struct error *error)
{
	struct terminal term = terminal_open();
	json_t *shown = NULL;
	int exit_status = EXIT_SUCCESS;

	for (bool continues = true; continues && exit_status == EXIT_SUCCESS;) {
		json_t *reply = varlink_receive(link, error),
		       *parameters = json_object_get(reply, "parameters");

		if (json_object_get(reply, "error")) {
			exit_status = explain_error_reply(request, reply, error);
		} else if (request->csv && !request->json &&
			   json_is_null(json_object_get(parameters, "csv"))) {
			error_set(error, "nothing has tripped, so there are no readings to print");
			exit_status = EXIT_FAILURE;
		} else if (json_is_object(parameters)) {
			print_reply(request, &term, parameters, &shown);
			if (request->verb->show == show_check)
				request->check_result = check_status(parameters);
			exit_status = flush_output(error) ? EXIT_SUCCESS : EXIT_FAILURE;
		} else {
			if (reply)
				error_set(error, "%s: the reply is empty. Is this bmsd's socket?",
					  request->socket_path);
			else if (request->verb->show == show_restart)
				error_set(error,
					  "%s. The restart may have failed, and turned the FETs off; see "
					  "`bmsctl status` and the journal.",
					  error->text);
			exit_status = EXIT_FAILURE;
		}
		continues = request->verb->streams && flag_of(reply, "continues");
		json_decref(reply);
	}
	if (exit_status != EXIT_SUCCESS && term.is_tty && term.row > 0)
		error_set(error, "the screen above is OLD DATA. %s", error->text);
	json_decref(shown);
	return exit_status;
}

/* Returns the exit status. */
static int run_request(struct client_request *request, struct error *error)
{
	if (!request->verb) {
		const char *usage = isatty(STDOUT_FILENO) ? short_help : help;

		fputs(request->help ? usage : "bmsctl " BMSD_VERSION "\n", stdout);
		return flush_output(error) ? EXIT_SUCCESS : EXIT_FAILURE;
	}
	bool restarts = request->verb->show == show_restart;
	struct varlink *link =
		varlink_connect(request->socket_path, restarts ? RESTART_LIMIT_US : TIME_LIMIT_US, error);
	int exit_status = EXIT_FAILURE;

	if (link && warn_if_host_loses_power(request, link, error) &&
	    varlink_call(link, request->method, json_incref(request->parameters), request->verb->streams,
			 error))
		exit_status = receive_replies(request, link, error);
	varlink_close(link);
	return exit_status;
}

/* If the arguments were refused before the verb was known, any of them may have been meant as the verb. */
static bool is_check(const struct client_request *request, int argc, char **argv)
{
	if (request->verb)
		return request->verb->show == show_check;
	for (int i = 1; i < argc; i++)
		if (strcmp(argv[i], "check") == 0)
			return true;
	return false;
}

int main(int argc, char **argv)
{
	static char screenful[32768];
	struct client_request request = { .socket_path = VARLINK_DEFAULT_PATH };
	struct error error;

	/* Buffer a whole screen, so that it is written at once and does not flicker. */
	setvbuf(stdout, screenful, _IOFBF, sizeof screenful);
	/* A monitor that has stopped reading must still get one of its own exit statuses. */
	if (is_check(&request, argc, argv))
		signal(SIGPIPE, SIG_IGN);
	int exit_status =
		read_request(&request, argc, argv, &error) ? run_request(&request, &error) : EXIT_USAGE;
	json_decref(request.parameters);
	if (exit_status == EXIT_SUCCESS)
		return (int)request.check_result;
	error_printable(&error);
	if (!is_check(&request, argc, argv))
		return error_print(&error, exit_status);
	if (request.json)
		return error_print(&error, CHECK_UNKNOWN);
	/* A monitoring system shows only a plugin's standard output, so the error goes there. */
	struct terminal term = terminal_open();
	show_check_failure(&term, error.text);
	return CHECK_UNKNOWN;
}
