/* The Varlink protocol on a Unix socket. Each message is a JSON object followed by a NUL byte. */
#pragma once

#include <jansson.h>
#include <stdint.h>
#include <sys/un.h>

#include "error.h"

#define VARLINK_DEFAULT_PATH "/run/bmsd/bmsd.sock"
#define VARLINK_CALL_MAX 16384	  /* bytes, with the NUL */
#define VARLINK_REPLY_MAX 4194304 /* bytes, with the NUL */
#define VARLINK_DEPTH_MAX 16	  /* how deeply objects and arrays may be nested */

/*
 * Splits a stream into messages, and never blocks. Set `data` and `capacity`, and leave the rest zero. The
 * capacity limits the size of a message.
 */
struct varlink_reader {
	char *data;
	size_t capacity, start, end;
	bool ended; /* the peer will send no more */
};

/* Returns true if varlink_take() may be called: a whole message has arrived, or one that is too long. */
bool varlink_ready(const struct varlink_reader *reader);

/* Reads whatever has arrived. Call it only while the reader is not ready. */
void varlink_fill(struct varlink_reader *reader, int fd);

/*
 * Returns the next message of a ready reader, as a new reference. If the message is invalid it returns NULL,
 * and the connection must be closed.
 */
json_t *varlink_take(struct varlink_reader *reader, struct error *error);

bool varlink_address(struct sockaddr_un *address, const char *path, struct error *error);

/* A client's connection. Each function blocks for no longer than the time limit. */
struct varlink;

struct varlink *varlink_connect(const char *path, int64_t time_limit_us, struct error *error);
void varlink_close(struct varlink *link);

/* Sends a call. It takes over the reference to the parameters, which may be NULL. */
bool varlink_call(struct varlink *link, const char *method, json_t *parameters, bool more,
		  struct error *error);

/* Returns the whole of the next reply, which may hold an "error", as a new reference. NULL if none came. */
json_t *varlink_receive(struct varlink *link, struct error *error);
