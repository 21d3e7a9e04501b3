/*
 * The far side of /dev/rig: a simulated pack, chip and board for each config file that it is given.
 *
 * It answers each line of standard input with one of standard output. Packs count from 1.
 *   set PACK KEY=VALUE...   as `bmsctl sim`; gives "ok" or the error
 *   get PACK                the truth, as KEY=VALUE...
 *   levels LINE             each level that the output has had, oldest first: 0, 1 or Z (floating)
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "config/settings.h"
#include "rig/rig.h"
#include "sim/sim.h"
#include "units.h"

#define PACKS_MAX 4
#define INPUT_PERIOD_MS 5

static struct sim_pack {
	struct settings settings;
	struct sim *sim;
	int input_levels[LINE_COUNT];
} packs[PACKS_MAX];
static int pack_count, rig;

static pthread_mutex_t history_lock = PTHREAD_MUTEX_INITIALIZER;
static char histories[RIG_LINES][256];

static _Noreturn void die(const char *what, const char *cause)
{
	fprintf(stderr, "world: %s: %s\n", what, cause);
	_exit(EXIT_FAILURE);
}

static void send_to_rig(const struct rig_message *message)
{
	if (write(rig, message, sizeof *message) < 0)
		die("/dev/rig", strerror(errno));
}

/* The test's configs give a line as GPIOn, or by its offset on the first chip. */
static int line_number(const struct line_spec *spec)
{
	return spec->wired ? (int)strtol(spec->line + strspn(spec->line, "GPIO"), NULL, 10) : -1;
}

/* A resistor pulls an open drain up and an open source down, and any other output to off. */
static bool is_active(const struct line_spec *spec, int level)
{
	if (level == RIG_FLOATING && spec->drive == DRIVE_PUSH_PULL)
		return false;
	bool high = level == RIG_FLOATING ? spec->drive == DRIVE_OPEN_DRAIN : level == RIG_HIGH;
	return high != spec->active_low;
}

static void follow_output(const struct rig_message *message)
{
	for (struct sim_pack *pack = packs; pack < packs + pack_count; pack++) {
		struct lines *lines = sim_lines(pack->sim);

		for (enum line_role role = 0; role < LINE_FIRST_INPUT; role++) {
			const struct line_spec *spec = &pack->settings.board.lines[role];

			if (line_number(spec) == message->line)
				lines->set(lines, role, is_active(spec, message->level));
		}
	}
	pthread_mutex_lock(&history_lock);
	char *history = histories[message->line];
	size_t length = strlen(history);
	if (length == sizeof histories[0] - 1)
		memmove(history, history + 1, length--);
	history[length] = "01Z"[message->level];
	pthread_mutex_unlock(&history_lock);
}

static void update_inputs(struct sim_pack *pack)
{
	struct lines *lines = sim_lines(pack->sim);

	for (enum line_role role = LINE_FIRST_INPUT; role < LINE_COUNT; role++) {
		const struct line_spec *spec = &pack->settings.board.lines[role];

		if (!spec->wired)
			continue;
		const int level = (lines->get(lines, role) > 0) != spec->active_low;
		if (level != pack->input_levels[role])
			send_to_rig(&(struct rig_message){
				.type = RIG_LINE, .line = (__u8)line_number(spec), .level = (__u8)level });
		pack->input_levels[role] = level;
	}
}

/* 0 or a negative errno. A read comes as two messages, of which the first has the register. */
static int transfer(struct rig_message *message)
{
	static uint8_t reg;

	for (struct sim_pack *pack = packs; pack < packs + pack_count; pack++) {
		struct bus *bus = sim_bus(pack->sim);

		if (pack->settings.board.address != message->address)
			continue;
		if (message->is_read)
			return bus->read(bus, message->address, reg, message->data, message->size);
		if (message->size > 0)
			reg = message->data[0];
		if (message->size == 0 || !message->is_last)
			return 0;
		return bus->write(bus, message->address, reg, message->data + 1, message->size - 1U);
	}
	return -ENXIO;
}

static void *serve_rig(void *unused)
{
	struct rig_message message;

	while (read(rig, &message, sizeof message) == sizeof message) {
		if (message.type == RIG_LINE) {
			follow_output(&message);
			continue;
		}
		const int error = -transfer(&message);
		message.error = (__u16)(error == ENXIO ? EREMOTEIO : error); /* as a Raspberry Pi has it */
		send_to_rig(&message);
	}
	die("/dev/rig", strerror(errno));
}

static void print_truth(struct sim *sim)
{
	const struct sim_truth truth = sim_get(sim);

	printf("charge=%d discharge=%d bleeding=%d heartbeats=%" PRIu64 " objections=%" PRIu64 " %s\n",
	       (truth.conducting & FET_CHARGE) != 0, (truth.conducting & FET_DISCHARGE) != 0, truth.bleeding,
	       truth.heartbeats, truth.violations, truth.last_violation);
}

static void handle_command(char *command)
{
	const char *words[32];
	size_t count = 0;
	struct error error;

	while (command && count < COUNT_OF(words))
		words[count++] = strsep(&command, " ");
	const long number = count >= 2 ? strtol(words[1], NULL, 10) : -1;
	struct sim *sim = number >= 1 && number <= pack_count ? packs[number - 1].sim : NULL;

	if (sim && strcmp(words[0], "set") == 0) {
		puts(sim_set(sim, words + 2, count - 2, &error) ? "ok" : error.text);
	} else if (sim && strcmp(words[0], "get") == 0) {
		print_truth(sim);
	} else if (number >= 0 && number < RIG_LINES && strcmp(words[0], "levels") == 0) {
		pthread_mutex_lock(&history_lock);
		puts(histories[number]);
		pthread_mutex_unlock(&history_lock);
	} else {
		puts("no such command");
	}
	fflush(stdout);
}

static void add_pack(const char *path)
{
	struct sim_pack *pack = &packs[pack_count++];
	struct error error;

	if (!settings_load(&pack->settings, &(struct config_source){ .path = path }, CONFIG_LIVE, &error))
		die(path, error.text);
	pack->sim = sim_new(&(struct sim_options){ .board = &pack->settings.board,
						   .chemistry = pack->settings.chemistry,
						   .capacity_uah = 100 * MICRO,
						   .seed = 1 },
			    &system_clock);
	if (!pack->sim)
		die(path, "out of memory");
	memset(pack->input_levels, -1, sizeof pack->input_levels);
}

int main(int argc, char **argv)
{
	struct pollfd commands = { .fd = STDIN_FILENO, .events = POLLIN };
	char command[512];
	pthread_t thread;

	if (argc < 2 || argc > 1 + PACKS_MAX)
		die("usage", "world CONFIG...");
	for (int i = 1; i < argc; i++)
		add_pack(argv[i]);
	rig = open("/dev/rig", O_RDWR | O_CLOEXEC);
	if (rig < 0 || (errno = pthread_create(&thread, NULL, serve_rig, NULL)) != 0)
		die("/dev/rig", strerror(errno));

	/* The test waits for each answer, so no second command can hide in the stream's buffer. */
	for (;;) {
		for (int i = 0; i < pack_count; i++)
			update_inputs(&packs[i]);
		if (poll(&commands, 1, INPUT_PERIOD_MS) <= 0)
			continue;
		if (!fgets(command, sizeof command, stdin))
			return EXIT_SUCCESS;
		command[strcspn(command, "\n")] = '\0';
		handle_command(command);
	}
}
