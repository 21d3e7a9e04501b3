/* Runs the real driver, sampler and protector in closed loop with the simulator, on a virtual clock. */
#pragma once

#include <criterion/criterion.h>

#include "control/virtual_loop.h"
#include "test_settings.h"
#include "units.h"

#define LOOP_EVENTS_MAX 256

struct loop_fixture {
	/* The union lets a test write loop->now_us for loop->virtual_loop.now_us, and so on. */
	union {
		struct virtual_loop virtual_loop;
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
	char label[512]; /* the config and the quirks, for failure messages */
	struct settings settings;

	void (*on_pass)(struct loop_fixture *loop); /* called after each pass of the protector */
	void (*on_event)(struct loop_fixture *loop, const struct event *event); /* called with each event */
	void *context;

	fault_set tripped; /* every fault that has tripped, except in the secondary */
	int event_count;   /* only the first LOOP_EVENTS_MAX are kept */
	struct event events[LOOP_EVENTS_MAX];

	struct words scheduled;
};

_Static_assert(offsetof(struct loop_fixture, frozen) == offsetof(struct loop_fixture, virtual_loop.frozen),
	       "the members match");

/* These settings for loop_new() cover each chip in each of its wirings, with its full count of cells. */
extern const char *const loop_boards[];
extern const size_t loop_board_count;

/*
 * The format gives KEY=VALUE settings for the config. The default is 16 LFP cells on a BQ76952, with the
 * profile CM1361-GAT and a shunt of 1 mΩ. `quirks` has a bit for each quirk of the chip model.
 */
__attribute__((format(printf, 2, 3))) struct loop_fixture *loop_new(uint32_t quirks, const char *format, ...);

/* This does the same, with a seed for the simulator's noise. */
struct loop_fixture *loop_new_seeded(uint64_t seed, uint32_t quirks, const char *given);

/* Also fails the test if the chip model has reported a violation of its datasheet. */
void loop_free(struct loop_fixture *loop);

/*
 * Ends the daemon as a crash would, leaving the GPIO lines alone. A new one starts and restores the faults.
 */
void loop_restart(struct loop_fixture *loop);

/* These apply KEY=VALUE settings to the simulator: now, or at a later time, even during a transfer. */
__attribute__((format(printf, 2, 3))) void loop_set(struct loop_fixture *loop, const char *format, ...);
void loop_set_at(struct loop_fixture *loop, int64_t time_us, const char *words);

void loop_command(struct loop_fixture *loop, enum command_verb verb, fet_set fets);
void loop_run(struct loop_fixture *loop, int64_t duration_us);
void loop_set_and_run(struct loop_fixture *loop, const char *words, int64_t duration_us);

/* Runs until exactly these FETs conduct. Returns how long that took, or NEVER if it exceeds the limit. */
int64_t loop_until(struct loop_fixture *loop, fet_set conducting, int64_t limit_us);

/* Returns the first event of that kind for the fault, or NULL if there was none. */
const struct event *loop_event(const struct loop_fixture *loop, enum event_kind kind, enum fault fault);

static inline int loop_cells(const struct loop_fixture *loop)
{
	return loop->settings.board.cell_count;
}

static inline struct sim_truth loop_truth(struct loop_fixture *loop)
{
	return sim_get(loop->sim);
}

/* Returns the config and the last recorded events as text, for a failure message. */
const char *loop_transcript(struct loop_fixture *loop);

#define EXPECT(loop, condition) cr_assert((condition), "%s\n%s", #condition, loop_transcript(loop))
#define EXPECT_FETS(loop, conducting, limit_us) EXPECT(loop, loop_until(loop, conducting, limit_us) != NEVER)
#define EXPECT_FAULTS(loop, expected) EXPECT(loop, (loop)->status->faults == (fault_set)(expected))

/* Like loop_new(), but also waits for both FETs to turn on, which must happen within 5 s. */
#define loop_new_running(...) loop_await_fets_on(loop_new(__VA_ARGS__))
struct loop_fixture *loop_await_fets_on(struct loop_fixture *loop);

/*
 * Runs the scenario on a healthy pack with both FETs on. It runs on every board with no quirk and with all of
 * them, and on one board of each family with each quirk alone.
 */
void loop_each_board(const char *words, void (*scenario)(struct loop_fixture *loop));

#define SCENARIO(suite, name, words)                                                                         \
	static void name(struct loop_fixture *loop);                                                         \
	Test(suite, name)                                                                                    \
	{                                                                                                    \
		loop_each_board(words, name);                                                                \
	}                                                                                                    \
	static void name(struct loop_fixture *loop)

/* This does the same with the preset lfp, whose polls are slower, on a few boards of both families. */
void loop_each_preset_board(const char *words, void (*scenario)(struct loop_fixture *loop));

/* A scenario that must also hold with a preset. */
#define PRESET_SCENARIO(suite, name, words)                                                                  \
	static void name(struct loop_fixture *loop);                                                         \
	Test(suite, name##_with_a_preset)                                                                    \
	{                                                                                                    \
		loop_each_preset_board(words, name);                                                         \
	}                                                                                                    \
	Test(suite, name)                                                                                    \
	{                                                                                                    \
		loop_each_board(words, name);                                                                \
	}                                                                                                    \
	static void name(struct loop_fixture *loop)
