/* Varlink on a Unix socket: a message is a JSON object and a NUL. No call blocks unless it says so. */
#pragma once

#include <jansson.h>
#include <stdint.h>
#include <sys/un.h>

#include "error.h"

#define VARLINK_DEFAULT_PATH "/run/bmsd/bmsd.sock"
#define VARLINK_CALL_MAX 16384	  /* bytes, with the NUL */
#define VARLINK_REPLY_MAX 4194304 /* likewise */
#define VARLINK_DEPTH_MAX 16	  /* objects and arrays within each other */

/* Cuts a stream into messages. Starts with only `data` and `capacity` set, which limits their size. */
struct varlink_reader {
	char *data;
	size_t capacity, start, end;
	bool ended; /* the peer will send no more */
};

/* True if varlink_take() has something to say: a whole message has come, or one that is too long. */
bool varlink_ready(const struct varlink_reader *reader);

/* Reads what has arrived. Only while the reader is not ready. */
void varlink_fill(struct varlink_reader *reader, int fd);

/* The next message of a ready reader, as a new reference. NULL if it is bad, which ends the conversation. */
json_t *varlink_take(struct varlink_reader *reader, struct error *error);

bool varlink_address(struct sockaddr_un *address, const char *path, struct error *error);

/* A client's side. Each function blocks for no longer than the time limit, and its error gives the fix. */
struct varlink;

struct varlink *varlink_connect(const char *path, int64_t time_limit_us, struct error *error);
void varlink_close(struct varlink *link);

/* Takes over the reference to the parameters. */
bool varlink_call(struct varlink *link, const char *method, json_t *parameters, bool more,
		  struct error *error);

/* The whole of the next reply, which may hold an "error", as a new reference. NULL if none came. */
json_t *varlink_receive(struct varlink *link, struct error *error);
