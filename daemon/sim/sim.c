/* The doors into the world: settings, the truth, the bus and the lines, all behind one lock. */
#include "sim/sim.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "lock.h"
#include "sim/sim_state_private.h"

#define NOISY_PCT 5
#define STUCK_US MICRO

struct sim {
	struct bus bus;
	struct lines lines;
	struct clock *clock;
	bool wire_time;
	pthread_mutex_t lock;
	struct world world;
};

#define SIM_OF(pointer, member) ((struct sim *)(void *)((char *)(pointer)-offsetof(struct sim, member)))

/* What becomes of one transfer. */
struct fate {
	int result;
	bool arrives, corrupt, all_ones;
	int64_t duration_us;
};

static struct world *enter(struct sim *sim)
{
	pthread_mutex_lock(&sim->lock);
	world_advance(&sim->world, sim->clock->now_us(sim->clock));
	return &sim->world;
}

static void leave(struct sim *sim)
{
	pthread_mutex_unlock(&sim->lock);
}

static bool strikes(int *countdown)
{
	return *countdown > 0 && --*countdown == 0;
}

static struct fate draw_fate(struct sim *sim, size_t bytes)
{
	struct world *world = &sim->world;
	struct scene *scene = &world->scene;
	const int64_t bits = (int64_t)bytes * 9 + 2; /* with acknowledges, START and STOP */
	bool fails = strikes(&scene->fail_transfer);
	bool unacked = strikes(&scene->unacked_transfer);
	const bool delayed = strikes(&scene->delay_transfer);
	struct fate fate = { .corrupt = strikes(&scene->corrupt_transfer),
			     .all_ones = scene->bus == BUS_ONES };

	world->truth.transfers++;
	world->truth.bus_bits += (uint64_t)bits;
	if (scene->bus == BUS_NOISY && world_random(world, 100) < NOISY_PCT) {
		const uint32_t mishap = world_random(world, 4);

		fails |= mishap == 0;
		unacked |= mishap == 1;
		fate.corrupt |= mishap >= 2;
	}
	fails |= scene->bus == BUS_DEAD || scene->bus == BUS_STUCK;
	fate.arrives = !fails && !fate.all_ones;
	fate.result = scene->bus == BUS_STUCK ? -ETIMEDOUT : fails ? -ENXIO : unacked ? -EIO : 0;

	if (scene->bus == BUS_STUCK)
		fate.duration_us = STUCK_US;
	else if (sim->wire_time && world->board.bus_hz > 0)
		fate.duration_us = bits * MICRO / world->board.bus_hz;
	if (delayed)
		fate.duration_us += llround(scene->delay_ms * 1e3);
	if (fate.result || fate.corrupt || delayed)
		world_misbehaves(world, fate.duration_us);
	return fate;
}

static void take_time(struct sim *sim, int64_t duration_us)
{
	if (duration_us > 0)
		sim->clock->sleep_us(sim->clock, duration_us);
}

/* A read samples at its start and a write acts at its end: the worst case of each. */
static int bus_read(struct bus *bus, uint8_t address, uint8_t reg, uint8_t *data, size_t size)
{
	struct sim *sim = SIM_OF(bus, bus);

	if (size > BUS_BLOCK_MAX)
		return -EINVAL;
	struct world *world = enter(sim);
	const struct fate fate = draw_fate(sim, 3 + size);
	const int result = fate.arrives ? transfer_read(world, address, reg, data, size, fate.corrupt) : 0;
	for (size_t i = 0; world->scene.bus == BUS_GARBLED && i < size; i++)
		data[i] = (uint8_t)world_random(world, 256);
	leave(sim);

	if (fate.all_ones || fate.result)
		memset(data, 0xFF, size);
	take_time(sim, fate.duration_us);
	return result ? result : fate.result;
}

static int bus_write(struct bus *bus, uint8_t address, uint8_t reg, const uint8_t *data, size_t size)
{
	struct sim *sim = SIM_OF(bus, bus);

	if (size > BUS_BLOCK_MAX)
		return -EINVAL;
	enter(sim);
	const struct fate fate = draw_fate(sim, 2 + size);
	leave(sim);

	take_time(sim, fate.duration_us);
	if (!fate.arrives)
		return fate.result;
	const int result = transfer_write(enter(sim), address, reg, data, size, fate.corrupt);
	leave(sim);
	return result ? result : fate.result;
}

static void bus_close(struct bus *bus)
{
}

static bool is_input(enum line_role role)
{
	return role >= LINE_FIRST_INPUT && role < LINE_COUNT;
}

static int line_set(struct lines *lines, enum line_role role, bool active)
{
	struct sim *sim = SIM_OF(lines, lines);

	if (role >= LINE_FIRST_INPUT)
		return -EINVAL;
	struct world *world = enter(sim);
	if (world->truth.outputs[role] != active) {
		world->truth.outputs[role] = active;
		if (role == LINE_HEARTBEAT)
			world->truth.heartbeats++;
		else
			world_settle(world);
	}
	leave(sim);
	return 0;
}

static int line_get(struct lines *lines, enum line_role role)
{
	struct sim *sim = SIM_OF(lines, lines);
	eventfd_t edges = 0;

	if (!is_input(role))
		return -EINVAL;
	struct input *input = &enter(sim)->inputs[role];
	int result = input->active;
	if (input->signalled && eventfd_read(input->edge_fd, &edges) < 0 && errno != EAGAIN)
		result = -errno;
	input->signalled = false;
	leave(sim);
	return result;
}

static int line_edge_fd(struct lines *lines, enum line_role role)
{
	return is_input(role) ? SIM_OF(lines, lines)->world.inputs[role].edge_fd : -1;
}

static void lines_close(struct lines *lines)
{
}

static void wire_cells(struct world *world, const struct board *board)
{
	world->board.cell_count = board->cell_count;
	world->board.cell_inputs = board->cell_inputs;
	for (int input = 0, cell = 0; input < BOARD_CELLS_MAX; input++)
		world->cell_on_input[input] = board->cell_inputs & BIT(input) ? cell++ : -1;
}

static void build_world(struct world *world, const struct sim_options *options, int64_t now_us)
{
	world->board = *options->board;
	world->chemistry = options->chemistry == CHEMISTRY_UNKNOWN ? CHEMISTRY_NMC : options->chemistry;
	world->quirks = options->quirks;
	world->random = options->seed;
	world->started_us = world->now_us = world->pack.current.since_us = now_us;
	world->scene = scene_at_rest(options);
	world->truth.charge_moved_us = world->truth.discharge_moved_us = now_us;
	for (enum line_role role = 0; role < LINE_FIRST_INPUT; role++)
		world->truth.outputs[role] = is_secondary_line(role);
	wire_cells(world, options->board);
	for (int role = 0; role < LINE_COUNT; role++)
		world->inputs[role].edge_fd = -1;

	world->model->power_up(world);
	world_settle(world);
	/* An input that gets no descriptor can still be polled. */
	for (int role = LINE_FIRST_INPUT; role < LINE_COUNT; role++)
		world->inputs[role].edge_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
}

struct sim *sim_new(const struct sim_options *options, struct clock *clock)
{
	const struct model *model = sim_chips[options->board->chip].model;
	struct sim *sim = calloc(1, sizeof *sim);
	void *chip = calloc(1, model->size);

	if (!sim || !chip) {
		free(sim);
		free(chip);
		return NULL;
	}
	sim->bus = (struct bus){ .read = bus_read, .write = bus_write, .close = bus_close };
	sim->lines = (struct lines){
		.set = line_set, .get = line_get, .edge_fd = line_edge_fd, .close = lines_close
	};
	sim->clock = clock;
	sim->wire_time = options->wire_time;
	lock_init(&sim->lock);
	sim->world.model = model;
	sim->world.chip = chip;
	build_world(&sim->world, options, clock->now_us(clock));
	return sim;
}

void sim_free(struct sim *sim)
{
	if (!sim)
		return;
	for (int role = LINE_FIRST_INPUT; role < LINE_COUNT; role++)
		if (sim->world.inputs[role].edge_fd >= 0)
			close(sim->world.inputs[role].edge_fd);
	pthread_mutex_destroy(&sim->lock);
	free(sim->world.chip);
	free(sim);
}

struct bus *sim_bus(struct sim *sim)
{
	return &sim->bus;
}

struct lines *sim_lines(struct sim *sim)
{
	return &sim->lines;
}

int sim_quirk_count(enum chip chip)
{
	return sim_chips[chip].model->quirk_count;
}

const char *sim_quirk_name(enum chip chip, int bit)
{
	return bit >= 0 && bit < sim_quirk_count(chip) ? sim_chips[chip].model->quirks[bit] : NULL;
}

static void change_scene(struct world *world, const struct scene *scene)
{
	const bool other_board = scene->crc != world->scene.crc || scene->cells != world->scene.cells;

	if (scene_misbehaves(&world->scene) || scene->upset != UPSET_NONE)
		world_misbehaves(world, 0);
	if (scene->bus != world->scene.bus || scene->adc != world->scene.adc)
		world->truth.failure_began_us = world->now_us;
	if (isnan(world->scene.ambient_c))
		world->pack.temp_c = scene->ambient_c;
	world->scene = *scene;
	world->scene.upset = UPSET_NONE;
	if (other_board)
		world->model->power_up(world);
	if (scene->upset == UPSET_RESET || scene->upset == UPSET_WATCHDOG)
		memset(world->results, 0, sizeof world->results);
	if (scene->upset != UPSET_NONE)
		world->model->upset(world, (enum upset)scene->upset);
	world_settle(world);
}

bool sim_set(struct sim *sim, const char *const *settings, size_t count, struct error *error)
{
	const struct board board = sim_wired_board(&sim->world.board, settings, count);
	bool good = true;

	/* A bad list is refused without making the protector wait for the lock. */
	for (size_t i = 0; i < count; i++)
		if (!sim_check_setting(&board, settings[i], error))
			return false;

	struct world *world = enter(sim);
	const bool rewired = board.cell_count != world->board.cell_count;
	pack_flow(world);
	struct scene scene = world->scene;
	if (rewired && world->truth.transfers > 0)
		good = error_set(
			error,
			"cells=%d: the cells cannot be rewired while bmsd runs; set sim.cells in the config",
			board.cell_count);
	for (size_t i = 0; good && i < count; i++)
		good = scene_set(&scene, &board, settings[i], error);
	if (good && rewired)
		wire_cells(world, &board);
	if (good)
		change_scene(world, &scene);
	leave(sim);
	return good;
}

void sim_publish_limits(struct sim *sim, const struct sim_limits *limits)
{
	struct world *world = enter(sim);

	if (inverter_tell(&world->inverter, limits, world->now_us))
		world_settle(world);
	leave(sim);
}

void sim_set_heater(struct sim *sim, bool on)
{
	struct world *world = enter(sim);

	pack_flow(world);
	world->heater_on = on;
	leave(sim);
}

struct sim_truth sim_get(struct sim *sim)
{
	const struct sim_truth truth = world_truth(enter(sim));

	leave(sim);
	return truth;
}

void sim_observe(struct sim *sim, sim_observer *observer, void *context)
{
	struct world *world = enter(sim);

	world->observer = observer;
	world->observer_context = context;
	world_tell_observer(world);
	leave(sim);
}
