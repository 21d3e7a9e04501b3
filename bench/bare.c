/* The least that a program can do: the baselines for CPU and for calls, and the client that times calls. */
#include <err.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define WAKE_NS 10000000

static char buffer[1 << 16];

static double now_s(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

static int open_socket(const char *path, bool serving)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);

	snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
	if (fd < 0 || (serving ? bind : connect)(fd, (struct sockaddr *)&address, sizeof address) < 0)
		err(EXIT_FAILURE, "%s", path);
	return fd;
}

static void wake(void)
{
	for (;;)
		nanosleep(&(struct timespec){ .tv_nsec = WAKE_NS }, NULL);
}

static void echo(const char *path, size_t size)
{
	static char reply[sizeof buffer];
	int listener = open_socket(path, true), fd;

	if (size == 0 || size > sizeof reply || listen(listener, 1) < 0)
		errx(EXIT_FAILURE, "cannot serve replies of %zu bytes", size);
	memset(reply, ' ', size - 1);
	while ((fd = accept(listener, NULL, NULL)) >= 0) {
		while (recv(fd, buffer, sizeof buffer, 0) > 0)
			send(fd, reply, size, MSG_NOSIGNAL);
		close(fd);
	}
}

/* Prints the calls a second, each made once the last has been answered. */
static void call(const char *path, double seconds)
{
	static const char message[] = "{\"method\":\"io.bmsd.GetStatus\"}";
	int fd = open_socket(path, false);
	double began_s = now_s(), calls = 0;

	while (now_s() - began_s < seconds) {
		ssize_t size;

		send(fd, message, sizeof message, MSG_NOSIGNAL);
		do
			size = recv(fd, buffer, sizeof buffer, 0);
		while (size > 0 && buffer[size - 1]);
		if (size <= 0)
			errx(EXIT_FAILURE, "%s has hung up", path);
		calls++;
	}
	printf("%.0f\n", calls / (now_s() - began_s));
}

int main(int argc, char **argv)
{
	if (argc == 2 && strcmp(argv[1], "wake") == 0)
		wake();
	else if (argc == 4 && strcmp(argv[1], "echo") == 0)
		echo(argv[2], strtoul(argv[3], NULL, 10));
	else if (argc == 4 && strcmp(argv[1], "call") == 0)
		call(argv[2], strtod(argv[3], NULL));
	else
		errx(2, "usage: bare wake | echo SOCKET BYTES | call SOCKET SECONDS");
	return EXIT_SUCCESS;
}
