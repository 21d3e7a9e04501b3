/* A client's bytes, through the framing and the methods. The first byte sets the size of each send. */
#include <sys/socket.h>

#include "config/simulation.h"
#include "fuzz.h"
#include "log/describe.h"
#include "service/service_private.h"
#include "varlink.h"
#include "virtual_clock.h"

/* These stand in for the protector's thread, so that an input does the same each time. */
void control_status(struct control *control, struct status *status)
{
	*status = (struct status){ .time_us = monotonic_us() };
}

bool control_command(struct control *control, struct command command, struct error *error)
{
	assert(command.fets && !(command.fets & ~FET_BOTH));
	return true;
}

bool control_reload(struct control *control, const struct settings *settings, struct error *error)
{
	return true;
}

/* A restart would replace the fuzzer, so it is refused here. */
bool control_freeze(struct control *control, struct error *error)
{
	return error_set(error, "the protector does not answer");
}

int control_change_fd(const struct control *control)
{
	return -1;
}

bool control_is_realtime(const struct control *control)
{
	return true;
}

static struct service *service_once(void)
{
	static const char *const config[] = {
		"profile=CM1361-DAT", "pack.cells=6",	    "pack.shunt_mohm=1",     "afe.chip=bq76952",
		"afe.bus=sim",	      "socket.path=socket", "store.directory=store",
	};
	static struct settings settings;
	static struct service service;
	struct latches latches;
	struct error error;

	if (service.settings)
		return &service;
	if (!settings_load(&settings, &(struct config_source){ NULL, config, COUNT_OF(config) }, CONFIG_LIVE,
			   &error) ||
	    !(service.logger = logger_start(&settings, &error)) ||
	    !(service.store = store_start(&settings, &latches, &error)) || sd_event_new(&service.loop) < 0)
		abort();
	service.settings = &settings;
	monitor_init(&service.monitor, &settings, NULL);
	return &service;
}

/* False if the conversation is over. */
static bool handle_next_call(struct service *service, struct varlink_reader *reader, int fd)
{
	struct error problem = { "" };
	json_t *call = varlink_take(reader, &problem);
	struct method_result result = methods_handle(service, fd, call, problem.text);
	char *text = result.text ? result.text : json_dumps(result.reply, JSON_FLAGS);

	assert(text || result.ticket);
	assert(call || result.hang_up);
	free(text);
	json_decref(result.reply);
	json_decref(call);
	return !result.hang_up && !result.watch;
}

static void converse(struct service *service, const int ends[2], const uint8_t *data, size_t size)
{
	static char input[VARLINK_CALL_MAX];
	struct varlink_reader reader = { input, sizeof input };
	size_t piece = 1 + (size_t)data[0] * data[0];

	for (size_t sent = 1; !reader.ended;) {
		ssize_t count = send(ends[0], data + sent, piece < size - sent ? piece : size - sent, 0);

		assert(count >= 0);
		sent += (size_t)count;
		if (sent == size)
			shutdown(ends[0], SHUT_WR);
		do {
			varlink_fill(&reader, ends[1]);
			while (varlink_ready(&reader))
				if (!handle_next_call(service, &reader, ends[1]))
					return;
		} while (sent == size && !reader.ended);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct service *service = service_once();
	struct virtual_clock clock = virtual_clock_at(MICRO);
	struct error error;
	int ends[2];

	if (size == 0)
		return 0;
	service->sim = simulation_new(service->settings, (struct sim_options){ 0 }, &clock.clock, &error);
	if (!service->sim || socketpair(AF_UNIX, SOCK_STREAM, 0, ends) < 0)
		abort();
	converse(service, ends, data, size);

	/* The simulator must cope with whatever was set. */
	clock.now_us += 20 * MILLI;
	json_decref(sim_state_to_json(service));
	sim_free(service->sim);
	close(ends[0]);
	close(ends[1]);
	return 0;
}
