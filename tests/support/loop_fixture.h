/* The sampler and the protector in closed loop with the simulated world, on a virtual clock. */
#pragma once

#include <criterion/criterion.h>

#include "control/virtual_loop.h"
#include "test_settings.h"
#include "units.h"

#define LOOP_EVENTS_MAX 256

struct loop_fixture {
	/* The loop's first members have short names too. */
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
	char label[512]; /* for failures: the config and the quirks */
	struct settings settings;

	void (*on_pass)(struct loop_fixture *loop); /* called after each pass of the protector */
	void (*on_event)(struct loop_fixture *loop, const struct event *event); /* called with each event */
	void *context;

	fault_set tripped; /* so far, the secondary's left out */
	int event_count;   /* the first ones are kept */
	struct event events[LOOP_EVENTS_MAX];

	struct words scheduled;
};

_Static_assert(offsetof(struct loop_fixture, frozen) == offsetof(struct loop_fixture, virtual_loop.frozen),
	       "the members match");

/* Every chip in every wiring that it can have, with as many cells as it takes, as words for loop_new(). */
extern const char *const loop_boards[];
extern const size_t loop_board_count;

/* The format gives KEY=VALUE words for the config. By default it is 16 LFP cells with CM1361-GAT, on 1 mΩ. */
__attribute__((format(printf, 2, 3))) struct loop_fixture *loop_new(uint32_t quirks, const char *format, ...);

/* The same, with a seed for the simulator's noise. */
struct loop_fixture *loop_new_seeded(uint64_t seed, uint32_t quirks, const char *given);

/* Fails the test if the chip model has objected to anything. */
void loop_free(struct loop_fixture *loop);

/* Ends the daemon as a crash would, lines untouched, and starts another that restores its faults. */
void loop_restart(struct loop_fixture *loop);

/* KEY=VALUE words for the simulator: now, or at an instant to come, even in the middle of a transfer. */
__attribute__((format(printf, 2, 3))) void loop_set(struct loop_fixture *loop, const char *format, ...);
void loop_set_at(struct loop_fixture *loop, int64_t time_us, const char *words);

void loop_command(struct loop_fixture *loop, enum command_verb verb, fet_set fets);
void loop_run(struct loop_fixture *loop, int64_t duration_us);
void loop_set_and_run(struct loop_fixture *loop, const char *words, int64_t duration_us);

/* Runs until just these switches conduct, and returns how long that took; NEVER if longer than the limit. */
int64_t loop_until(struct loop_fixture *loop, fet_set conducting, int64_t limit_us);

/* The first event of that kind for the fault; NULL if there was none. */
const struct event *loop_event(const struct loop_fixture *loop, enum event_kind kind, enum fault fault);

static inline int loop_cells(const struct loop_fixture *loop)
{
	return loop->settings.board.cell_count;
}

static inline struct sim_truth loop_truth(struct loop_fixture *loop)
{
	return sim_get(loop->sim);
}

/* Says what the daemon has done, for a failure. */
const char *loop_transcript(struct loop_fixture *loop);

#define EXPECT(loop, condition) cr_assert((condition), "%s\n%s", #condition, loop_transcript(loop))
#define EXPECT_FETS(loop, conducting, limit_us) EXPECT(loop, loop_until(loop, conducting, limit_us) != NEVER)
#define EXPECT_FAULTS(loop, expected) EXPECT(loop, (loop)->status->faults == (fault_set)(expected))

/* Like loop_new(), but also waits for both FETs to turn on, which must happen within 5 s. */
#define loop_new_running(...) loop_await_fets_on(loop_new(__VA_ARGS__))
struct loop_fixture *loop_await_fets_on(struct loop_fixture *loop);

/* Runs the scenario on a healthy pack with both switches closed: on every board, with no quirk and with all,
 * and on one of each family with each in turn. */
void loop_each_board(const char *words, void (*scenario)(struct loop_fixture *loop));

#define SCENARIO(suite, name, words)                                                                         \
	static void name(struct loop_fixture *loop);                                                         \
	Test(suite, name)                                                                                    \
	{                                                                                                    \
		loop_each_board(words, name);                                                                \
	}                                                                                                    \
	static void name(struct loop_fixture *loop)
