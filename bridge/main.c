/*
 * bmsd-bridge's entry point. It reads the config, starts a thread for each output, and then writes the log
 * until it is told to stop.
 */
#include <errno.h>
#include <getopt.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "core/log.h"
#include "core/outputs.h"
#include "setup/setup.h"
#include "text.h"
#include "thread.h"
#include "varlink.h"

#define REPORT_MS 1000
#define SHUTDOWN_WAIT_S 1
#define INVERTER_WAIT_S 2 /* CAN may still be waiting for the packs, and RS485 for a last request. */

static const char help[] =
	"Usage: bmsd-bridge [--config FILE] [--set KEY=VALUE]... [--socket PATH]...\n"
	"       bmsd-bridge --setup [--inverter NAME] [--set KEY=VALUE]... [--overwrite]\n"
	"Publishes bmsd's data to inverters and other programs. It cannot command bmsd.\n"
	"\n"
	"  --setup          ask for the inverter and its port, and write the config\n"
	"  --inverter NAME  with --setup: the make, such as deye, victron or none\n"
	"  --overwrite      with --setup: replace a config, and keep the old one\n"
	"  --config FILE    the config (" DEFAULT_CONFIG ", if it exists)\n"
	"  --set KEY=VALUE  an option, which wins over the file\n"
	"  --socket PATH    a pack's socket, once for each pack (" VARLINK_DEFAULT_PATH ")\n"
	"  --check          check the config, list the packs and outputs, and exit\n"
	"  -h, --help, --version\n"
	"\n"
	"Each output is off until its key is set. bmsd-bridge.conf(5) has them all.\n"
	"  --set can.interface=can0            an inverter's CAN bus\n"
	"  --set can.protocol=pylontech        its protocol: pylontech, sma or victron\n"
	"  --set rs485.device=/dev/ttyUSB0     an inverter's RS485 bus\n"
	"  --set rs485.protocol=pylontech      its protocol: pylontech or growatt\n"
	"  --set mqtt.host=localhost           MQTT, with Home Assistant's discovery\n"
	"  --set http.listen=127.0.0.1:9101    the page at /, Prometheus at /metrics\n"
	"  --set modbus.listen=127.0.0.1:1502  SunSpec\n"
	"  --set nut.socket=PATH               a UPS, for Network UPS Tools\n";

static struct bridge_config config;
static struct site site;

static const struct {
	const struct option_value *key;
	void *(*run)(void *site);
	const struct server_config *server;
	bool is_for_inverter;
} outputs[OUTPUT_COUNT] = {
	[OUTPUT_CAN] = { &config.can.interface, can_run, .is_for_inverter = true },
	[OUTPUT_RS485] = { &config.rs485.device, rs485_run, .is_for_inverter = true },
	[OUTPUT_MQTT] = { &config.mqtt.host, mqtt_run },
	[OUTPUT_HTTP] = { &config.http.listen, http_run, &config.http },
	[OUTPUT_MODBUS] = { &config.modbus.listen, modbus_run, &config.modbus },
	[OUTPUT_NUT] = { &config.nut.socket, nut_run },
};

struct bridge_request {
	const char *config_path, *inverter, *overrides[OPTIONS_MAX];
	int override_count;
	bool help, version, check, setup, overwrite;
};

static bool add_override(struct bridge_request *request, const char *argument, struct error *error)
{
	/*
	 * Catch an attempt to give a password here, since the usual message for an unknown key would print
	 * it.
	 */
	const char *secret = strcasestr(argument, "pass");

	if (secret && secret < argument + strcspn(argument, "=") &&
	    strncasecmp(secret, "password_file", 13) != 0)
		return error_set(
			error,
			"--set: everyone on this host can read a command line, so it takes no password; "
			"put it in a file, and name that in mqtt.password_file");
	if (request->override_count == OPTIONS_MAX)
		return error_set(error, "--set is given more than %d times; use a config file", OPTIONS_MAX);
	request->overrides[request->override_count++] = argument;
	return true;
}

static bool read_request(struct bridge_request *request, int argc, char **argv, struct error *error)
{
	static const struct option options[] = {
		{ "config", required_argument, NULL, 'c' }, { "set", required_argument, NULL, 'o' },
		{ "socket", required_argument, NULL, 's' }, { "check", no_argument, NULL, 'k' },
		{ "setup", no_argument, NULL, 'u' },	    { "inverter", required_argument, NULL, 'i' },
		{ "overwrite", no_argument, NULL, 'w' },    { "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },	    { 0 },
	};
	enum { OPERAND = 1 };

	for (int at = optind, option; (option = getopt_long(argc, argv, "-:h", options, NULL)) != -1;
	     at = optind) {
		if (option == '?' || option == OPERAND)
			return error_set(error, "there is no option %.*s; see `bmsd-bridge --help`",
					 (int)strcspn(argv[at], "="), argv[at]);
		if (option == ':')
			return error_set(error, "%s needs a value; see `bmsd-bridge --help`", argv[at]);
		if (option == 's' && !config_add_pack(&config, optarg, error))
			return error_set(error, "--socket: %s", error->text);
		if (option == 'o' && !add_override(request, optarg, error))
			return false;
		if (option == 'c')
			request->config_path = optarg;
		if (option == 'i')
			request->inverter = optarg;
		request->setup |= option == 'u';
		request->overwrite |= option == 'w';
		request->check |= option == 'k';
		request->help |= option == 'h';
		request->version |= option == 'V';
	}
	if (!request->setup && (request->inverter || request->overwrite))
		return error_set(error, "--inverter and --overwrite are only for --setup");
	if (request->setup && request->check)
		return error_set(error, "give --setup or --check, but not both");
	if (request->setup && config.pack_count)
		return error_set(error,
				 "--setup takes no --socket; name the packs with --set site.packs=...");
	return optind == argc ||
	       error_set(error, "there is no option %s; see `bmsd-bridge --help`", argv[optind]);
}

static bool load(const struct bridge_request *request, struct error *error)
{
	bool has_default = access(DEFAULT_CONFIG, F_OK) == 0 || errno != ENOENT;
	const char *path = request->config_path || !has_default ? request->config_path : DEFAULT_CONFIG;
	const struct config_source source = { path, request->overrides, request->override_count };

	return options_load(&config.options, &bridge_option_table, &config, &source, error) &&
	       config_finish(&config, error);
}

static int set_up(const struct bridge_request *request, struct error *error)
{
	const char *path = request->config_path ? request->config_path : DEFAULT_CONFIG;
	const struct setup_request setup = { { path, request->overrides, request->override_count },
					     request->inverter,
					     request->overwrite,
					     .root = "" };

	return setup_run(&setup, error);
}

static void print_config(void)
{
	for (int i = 0; i < config.pack_count; i++) {
		char path[sizeof config.packs[i].path];

		text_printable(path, sizeof path, config.packs[i].path, strlen(config.packs[i].path));
		printf("pack %s: %s\n", config.packs[i].id, path);
	}
	for (enum output output = 0; output < OUTPUT_COUNT; output++)
		printf("%s: %s\n", output_names[output],
		       outputs[output].key->given ? outputs[output].key->text : "off");
}

/*
 * Returns false if the only outputs are servers and none of them can listen. If any output can work, the
 * bridge starts, and the others keep retrying.
 */
static bool any_output_can_start(struct error *error)
{
	bool any = false;

	for (enum output output = 0; output < OUTPUT_COUNT; output++) {
		if (!outputs[output].key->given)
			continue;
		if (!outputs[output].server)
			return true;

		int fd = listen_on(outputs[output].server, error);

		if (fd >= 0) {
			close(fd);
			return true;
		}
		any = true;
	}
	if (!any)
		log_message("every output is off; set can.interface, rs485.device, mqtt.host, http.listen, "
			    "modbus.listen or nut.socket");
	return !any;
}

static int catch_signals(void)
{
	sigset_t signals;

	signal(SIGPIPE, SIG_IGN);
	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGUSR1);
	sigaddset(&signals, SIGHUP);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	return signalfd(-1, &signals, SFD_CLOEXEC);
}

/* Returns the signal that stops the bridge. */
static uint32_t log_until_signal(int log_fd, int signal_fd)
{
	struct pollfd fds[] = { { log_fd, POLLIN }, { signal_fd, POLLIN } };
	struct signalfd_siginfo caught;

	for (;;) {
		site_report(&site);
		log_flush();
		if (poll(fds, COUNT_OF(fds), REPORT_MS) <= 0 || !fds[1].revents)
			continue;
		if (read(signal_fd, &caught, sizeof caught) != sizeof caught)
			return SIGINT;
		if (caught.ssi_signo != SIGHUP)
			return caught.ssi_signo;
		log_message("the config is read only at the start; restart the bridge to change it");
	}
}

static struct timespec seconds_from_now(int seconds)
{
	struct timespec time;

	clock_gettime(CLOCK_REALTIME, &time);
	time.tv_sec += seconds;
	return time;
}

static void join_outputs(const pthread_t threads[OUTPUT_COUNT], bool for_inverter, int wait_s)
{
	const struct timespec deadline = seconds_from_now(wait_s);

	for (enum output output = 0; output < OUTPUT_COUNT; output++)
		if (outputs[output].is_for_inverter == for_inverter && outputs[output].key->given)
			pthread_timedjoin_np(threads[output], NULL, &deadline);
}

/* Another output or the log may hang, so the inverter gets its frames until all of those are done with. */
static void stop_outputs(const pthread_t threads[OUTPUT_COUNT], enum inverter_ending ending)
{
	site.stopping = true;
	join_outputs(threads, false, SHUTDOWN_WAIT_S);
	site_report(&site);
	log_flush();
	site.inverter_ending = ending;
	join_outputs(threads, true, INVERTER_WAIT_S);
	log_flush();
}

/* Returns only if it cannot start. */
static void run(struct error *error)
{
	int log_fd = log_open(), signal_fd = catch_signals();
	pthread_t threads[OUTPUT_COUNT] = { 0 };

	if (log_fd < 0 || signal_fd < 0) {
		error_set(error, "cannot start: %s", strerror(errno));
		return;
	}
	json_object_seed(0);
	if (!any_output_can_start(error) || !site_start(&site, &config, error))
		return;
	for (enum output output = 0; output < OUTPUT_COUNT; output++) {
		if (!outputs[output].key->given)
			continue;
		site.outputs[output] = OUTPUT_DOWN;

		int cause = thread_start(&threads[output], output_names[output], outputs[output].run, &site);

		if (cause) {
			error_set(error, "cannot start a thread: %s", strerror(cause));
			return;
		}
	}
	stop_outputs(threads, log_until_signal(log_fd, signal_fd) == SIGUSR1 ? INVERTER_ENDS_FOR_RESTART
									     : INVERTER_ENDS_FOR_GOOD);
	/*
	 * A thread may still be blocked on DNS or on a broker. Skip the exit handlers, which would tear down
	 * the libraries under it.
	 */
	_exit(EXIT_SUCCESS);
}

int main(int argc, char **argv)
{
	struct bridge_request request = { 0 };
	struct error error;

	if (!read_request(&request, argc, argv, &error))
		return error_print(error_printable(&error), EXIT_USAGE);
	if (request.help || request.version) {
		fputs(request.help ? help : "bmsd-bridge " BMSD_VERSION "\n", stdout);
	} else if (request.setup) {
		const int status = set_up(&request, &error);

		if (status != EXIT_SUCCESS)
			return error_print(error_printable(&error), status);
	} else if (!load(&request, &error)) {
		return error_print(error_printable(&error), EXIT_USAGE);
	} else if (request.check) {
		print_config();
	} else {
		run(&error);
		return error_print(error_printable(&error), EXIT_FAILURE);
	}
	if (fflush(stdout) == 0)
		return EXIT_SUCCESS;
	error_set(&error, "cannot write: %s", strerror(errno));
	return error_print(error_printable(&error), EXIT_FAILURE);
}
