/* The socket's file, and who may change things through it. */
#pragma once

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "error.h"

struct socket_listener {
	int fd;
	struct sockaddr_un address;
	struct stat file; /* as it was bound; all zeros before that */
	bool has_group;
	gid_t group;
	int group_errno; /* why the file could not be given to the group; 0 if it was */
};

/* Changes the umask for an instant, so no other thread may run. `group` may be empty. */
bool listener_open(struct socket_listener *listener, const char *path, const char *group,
		   struct error *error);

/* Also after listener_open() has failed. */
void listener_close(struct socket_listener *listener);

/* True if the peer of this connection is root, the daemon's user or in the group. */
bool listener_trusts(const struct socket_listener *listener, int fd, struct ucred *peer);
