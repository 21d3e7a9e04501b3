/* The connections: each gets one call per turn, and nobody waits for a slow one. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <systemd/sd-event.h>

#define CLIENTS_MAX 256

struct method_result {
	json_t *reply; /* a new reference; NULL if out of memory */
	char *text;    /* if not NULL, the reply in its place; to be freed */
	bool oneway;   /* it is not to be sent */
	bool watch;    /* from now on the client gets what is published, and makes no more calls */
	bool hang_up;
	uint64_t ticket; /* if not 0, the reply comes later, from clients_complete() */
};

/* `call` is NULL for a message that could not be read, and `problem` then says why. */
typedef struct method_result method_handler(void *context, int fd, json_t *call, const char *problem);

struct socket_client;

struct socket_clients {
	method_handler *handle;
	void *context;
	sd_event_source *acceptor;
	int count, watchers;
	uint64_t dropped;
	struct socket_client *list[CLIENTS_MAX];
};

/* Needs `answer` and `context` set, and the rest zero. Returns 0 or a negative errno. */
int clients_start(struct socket_clients *clients, sd_event *loop, int listening_fd);
void clients_stop(struct socket_clients *clients);

/* Sends it to each watcher that has taken the last one. Takes over the reference. */
void clients_publish(struct socket_clients *clients, json_t *reply);

/* Sends it to each that waits with this ticket. Takes over the reference. */
void clients_complete(struct socket_clients *clients, uint64_t ticket, json_t *reply);

/* Drops those that have stopped reading. Call it about once a second. */
void clients_drop_stalled(struct socket_clients *clients);
