/*
 * A client's connection to bmsd, with a time limit on each step and errors that say how to fix the problem.
 */
#include "varlink.h"

#include <errno.h>
#include <grp.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "clock.h"
#include "text.h"
#include "units.h"

struct varlink {
	int fd;
	int64_t time_limit_us;
	char printable_path[128];
	struct varlink_reader reader;
};

static bool timeout_error(const struct varlink *link, struct error *error)
{
	return error_set(
		error,
		"%s: bmsd has not answered for %g s. It may be stopped or hung; see `systemctl status bmsd`.",
		link->printable_path, (double)link->time_limit_us / MICRO);
}

static bool closed_error(const struct varlink *link, struct error *error)
{
	return error_set(
		error,
		"%s: bmsd closed the connection. It has stopped, or dropped this client as too slow; "
		"see `systemctl status bmsd`.",
		link->printable_path);
}

static bool denied_error(const struct varlink *link, const char *path, struct error *error)
{
	struct stat file;
	const struct group *group = stat(path, &file) == 0 && file.st_gid != 0 ? getgrgid(file.st_gid) : NULL;

	if (!group)
		return error_set(
			error,
			"%s: permission denied. Use sudo, or join the group that socket.control_group names "
			"in bmsd's config.",
			link->printable_path);
	return error_set(
		error,
		"%s: permission denied. Use sudo, or run `sudo usermod -aG %s $USER` and log in again.",
		link->printable_path, group->gr_name);
}

static bool connect_error(const struct varlink *link, const char *path, int cause, struct error *error)
{
	struct stat file;

	if (cause == EAGAIN)
		return timeout_error(link, error);
	if (cause == EACCES || cause == EPERM)
		return denied_error(link, path, error);
	if (stat(path, &file) == 0 && !S_ISSOCK(file.st_mode))
		return error_set(error,
				 "%s: this is not a socket. Give --socket the socket.path of bmsd's config.",
				 link->printable_path);
	if (cause == ENOENT || cause == ECONNREFUSED)
		return error_set(
			error,
			"%s: bmsd is not running there. Start it with `sudo systemctl start bmsd`, or name "
			"its socket with --socket PATH.",
			link->printable_path);
	return error_set(error, "%s: cannot connect: %s. Give --socket the socket.path of bmsd's config.",
			 link->printable_path, strerror(cause));
}

static bool open_socket(struct varlink *link, const char *path, struct error *error)
{
	struct sockaddr_un address;
	/* The send timeout also limits connect(), which waits while the daemon's backlog is full. */
	const struct timeval limit = { (time_t)(link->time_limit_us / MICRO),
				       (suseconds_t)(link->time_limit_us % MICRO) };

	if (!varlink_address(&address, path, error))
		return false;
	link->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (link->fd < 0 || setsockopt(link->fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) < 0 ||
	    connect(link->fd, (struct sockaddr *)&address, sizeof address) < 0)
		return connect_error(link, path, errno, error);
	return true;
}

struct varlink *varlink_connect(const char *path, int64_t time_limit_us, struct error *error)
{
	struct varlink *link = malloc(sizeof *link + VARLINK_REPLY_MAX);

	if (!link) {
		error_set(error, "out of memory");
		return NULL;
	}
	*link = (struct varlink){ .fd = -1,
				  .time_limit_us = time_limit_us,
				  .reader = { .data = (char *)(link + 1), .capacity = VARLINK_REPLY_MAX } };
	text_printable(link->printable_path, sizeof link->printable_path, path, strlen(path));
	if (open_socket(link, path, error))
		return link;
	varlink_close(link);
	return NULL;
}

void varlink_close(struct varlink *link)
{
	if (link && link->fd >= 0)
		close(link->fd);
	free(link);
}

bool varlink_call(struct varlink *link, const char *method, json_t *parameters, bool more,
		  struct error *error)
{
	char text[VARLINK_CALL_MAX];
	json_t *call = json_pack("{ss so* so*}", "method", method, "parameters", parameters, "more",
				 more ? json_true() : NULL);
	size_t size = json_dumpb(call, text, sizeof text, JSON_COMPACT);

	json_decref(call);
	if (size == 0)
		return error_set(error, "out of memory");
	if (size >= sizeof text)
		return error_set(error, "the call is longer than %d bytes; split it up", VARLINK_CALL_MAX);
	text[size++] = '\0';

	ssize_t sent = TEMP_FAILURE_RETRY(send(link->fd, text, size, MSG_NOSIGNAL));
	if (sent == (ssize_t)size)
		return true;
	return sent >= 0 || errno == EAGAIN ? timeout_error(link, error) : closed_error(link, error);
}

static bool await_message(struct varlink *link, struct error *error)
{
	struct pollfd input = { .fd = link->fd, .events = POLLIN };
	int64_t deadline_us = monotonic_us() + link->time_limit_us;

	while (!varlink_ready(&link->reader)) {
		int64_t left_us = deadline_us - monotonic_us();

		if (link->reader.ended)
			return closed_error(link, error);
		if (left_us <= 0)
			return timeout_error(link, error);
		poll(&input, 1, (int)(left_us / MILLI) + 1);
		varlink_fill(&link->reader, link->fd);
	}
	return true;
}

json_t *varlink_receive(struct varlink *link, struct error *error)
{
	struct error cause;

	if (!await_message(link, error))
		return NULL;
	json_t *reply = varlink_take(&link->reader, &cause);
	if (!reply)
		error_set(error, "%s: %s. Is this bmsd's socket?", link->printable_path,
			  error_printable(&cause)->text);
	return reply;
}
