/* The sampler and the protector in closed loop with the simulated world, on a virtual clock. */
#pragma once

#include <criterion/criterion.h>

#include "control/virtual_loop.h"
#include "test_settings.h"
#include "units.h"

#define BENCH_EVENTS_MAX 256

struct bench {
	/* The loop's first members have short names too. */
	union {
		struct virtual_loop loop;
		struct {
			struct clock clock;
			int64_t now_us;
			struct sim *sim;
			struct lines *lines;
			struct sampler *sampler;
			struct protector *protector;
			const struct status *status;
			bool frozen;
		};
	};
	char label[512]; /* for failures: the config and the quirks */
	struct settings settings;

	void (*watch)(struct bench *bench); /* called after each pass of the protector */
	void (*hear)(struct bench *bench, const struct event *event); /* called with each event */
	void *context;

	fault_set tripped; /* so far, the secondary's left out */
	int event_count;   /* the first ones are kept */
	struct event events[BENCH_EVENTS_MAX];

	struct words planned;
};

_Static_assert(offsetof(struct bench, frozen) == offsetof(struct bench, loop.frozen), "the members match");

/* Every chip in every wiring that it can have, with as many cells as it takes, as words for bench_new(). */
extern const char *const bench_boards[];
extern const size_t bench_board_count;

/* The format gives KEY=VALUE words for the config. By default it is 16 LFP cells with CM1361-GAT, on 1 mΩ. */
__attribute__((format(printf, 2, 3))) struct bench *bench_new(uint32_t quirks, const char *format, ...);

/* The same, with a seed for the simulator's noise. */
struct bench *bench_new_seeded(uint64_t seed, uint32_t quirks, const char *given);

/* Fails the test if the chip model has objected to anything. */
void bench_free(struct bench *bench);

/* Ends the daemon as a crash would, lines untouched, and starts another that restores its faults. */
void bench_restart(struct bench *bench);

/* KEY=VALUE words for the simulator: now, or at an instant to come, even in the middle of a transfer. */
__attribute__((format(printf, 2, 3))) void bench_set(struct bench *bench, const char *format, ...);
void bench_set_at(struct bench *bench, int64_t time_us, const char *words);

void bench_command(struct bench *bench, enum command_verb verb, fet_set fets);
void bench_run(struct bench *bench, int64_t duration_us);

/* Runs until just these switches conduct, and returns how long that took; NEVER if longer than the limit. */
int64_t bench_until(struct bench *bench, fet_set conducting, int64_t limit_us);

/* The first event of that kind for the fault; NULL if there was none. */
const struct event *bench_event(const struct bench *bench, enum event_kind kind, enum fault fault);

static inline int bench_cells(const struct bench *bench)
{
	return bench->settings.board.cell_count;
}

static inline struct sim_truth bench_truth(struct bench *bench)
{
	return sim_get(bench->sim);
}

/* Says what the daemon has done, for a failure. */
const char *bench_story(struct bench *bench);

#define EXPECT(bench, condition) cr_assert((condition), "%s\n%s", #condition, bench_story(bench))
#define EXPECT_SWITCHES(bench, conducting, limit_us)                                                         \
	EXPECT(bench, bench_until(bench, conducting, limit_us) != NEVER)
#define EXPECT_FAULTS(bench, expected) EXPECT(bench, (bench)->status->faults == (fault_set)(expected))

/* Like bench_new(), but also waits for both FETs to turn on, which must happen within 5 s. */
#define bench_new_on(...) bench_await_start(bench_new(__VA_ARGS__))
struct bench *bench_await_start(struct bench *bench);

/* Runs the scenario on a healthy pack with both switches closed: on every board, with no quirk and with all,
 * and on one of each family with each in turn. */
void bench_each_board(const char *words, void (*scenario)(struct bench *bench));

#define SCENARIO(suite, name, words)                                                                         \
	static void name(struct bench *bench);                                                               \
	Test(suite, name)                                                                                    \
	{                                                                                                    \
		bench_each_board(words, name);                                                               \
	}                                                                                                    \
	static void name(struct bench *bench)
