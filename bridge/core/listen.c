/* Opens the listening sockets of the HTTP and Modbus servers. */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "core/log.h"
#include "core/outputs.h"

int listen_on(const struct server_config *server, struct error *error)
{
	int fd = socket(server->address.ss_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0), yes = 1;

	if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes) == 0 &&
	    bind(fd, (const struct sockaddr *)&server->address, sizeof server->address) == 0 &&
	    listen(fd, SOMAXCONN) == 0)
		return fd;
	error_set(error, "cannot listen on %s: %s; set %s to a free port on an address of this host",
		  server->listen.text, strerror(errno), server->listen.key);
	if (fd >= 0)
		close(fd);
	return -1;
}

int listen_with_retry(struct site *site, enum output output, const struct server_config *server)
{
	struct repeating_error last_error = { output_names[output] };
	struct error error;

	for (; !site->stopping; pause_us(MICRO / 2)) {
		int fd = listen_on(server, &error);

		if (fd >= 0) {
			log_message("%s: listening on %s", output_names[output], server->listen.text);
			return fd;
		}
		repeating_error_log(&last_error, error.text);
	}
	return -1;
}
