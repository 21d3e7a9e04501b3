/* The one picture of the site, which a thread for each pack keeps and each output copies. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "core/battery.h"
#include "core/bridge_config.h"
#include "units.h"

/* bmsd speaks at least once a second. The rest of 3 s is left for the outputs. */
#define DAEMON_TIMEOUT_US (2500 * MILLI)

enum output { OUTPUT_CAN, OUTPUT_MQTT, OUTPUT_HTTP, OUTPUT_MODBUS, OUTPUT_COUNT };
enum output_state { OUTPUT_OFF, OUTPUT_DOWN, OUTPUT_UP };

extern const char *const output_names[OUTPUT_COUNT];

struct site_snapshot {
	int pack_count;
	struct pack packs[PACKS_MAX];
	struct battery battery;
	enum output_state outputs[OUTPUT_COUNT];
};

struct site {
	const struct bridge_config *config;
	atomic_bool stopping;
	_Atomic enum output_state outputs[OUTPUT_COUNT];
	pthread_mutex_t lock; /* held only to copy */
	struct pack_watcher {
		struct site *site;
		const char *path;
		struct pack pack;
		int64_t received_us;
	} watchers[PACKS_MAX];
};

/* Starts to watch the packs, for as long as the process lives. */
bool site_start(struct site *site, const struct bridge_config *config, struct error *error);

/* Never waits for a daemon. Release each picture. */
void site_snapshot_take(struct site *site, struct site_snapshot *snapshot);
void site_snapshot_release(struct site_snapshot *snapshot);

/* For a thread that is never joined. */
bool start_detached(const char *name, void *(*run)(void *), void *context, struct error *error);

void pause_us(int64_t duration_us);

/* The parameters of the link's next reply, as a new reference; NULL if none came, or an error did. */
struct varlink;
json_t *receive_parameters(struct varlink *link, struct error *error);
