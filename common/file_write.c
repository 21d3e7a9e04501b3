#include "file_write.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "prompt.h"

struct path {
	char text[PATH_MAX];
};

static struct path directory_of(const char *path)
{
	struct path copy, directory;

	snprintf(copy.text, sizeof copy.text, "%s", path);
	snprintf(directory.text, sizeof directory.text, "%s", dirname(copy.text));
	return directory;
}

/* Until its directory is on the disk, a power cut can undo a rename. Returns 0 or an errno. */
static int sync_directory(const char *path)
{
	int fd = open(directory_of(path).text, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int cause = fd >= 0 && fsync(fd) == 0 ? 0 : errno;

	if (fd >= 0)
		close(fd);
	return cause;
}

/* Writes a temporary file, and gives it the name. link() does that only if the name is free. */
static int write_as(const char *path, const char *text, mode_t mode, bool replace)
{
	char temporary[PATH_MAX + sizeof ".XXXXXX"];
	const size_t size = strlen(text);

	snprintf(temporary, sizeof temporary, "%s.XXXXXX", path);
	int fd = mkostemp(temporary, O_CLOEXEC);

	if (fd < 0)
		return errno;
	errno = ENOSPC; /* A short write sets no errno. */
	bool done = fchmod(fd, mode) == 0 && write(fd, text, size) == (ssize_t)size && fsync(fd) == 0 &&
		    (replace ? rename : link)(temporary, path) == 0;
	int cause = done ? 0 : errno;

	close(fd);
	if (!done || !replace)
		unlink(temporary);
	return done ? sync_directory(path) : cause;
}

int file_replace(const char *path, const char *text, mode_t mode)
{
	return write_as(path, text, mode, true);
}

static bool cannot_write(const char *path, int cause, struct error *error)
{
	return error_set(error, "cannot write %s: %s; %s", path, strerror(cause),
			 cause == EACCES ? "run this with sudo" : "give another file with --config");
}

bool config_file_prepare(const char *path, bool *replace, struct error *error)
{
	struct stat status;
	struct error question;

	if (access(directory_of(path).text, W_OK | X_OK) < 0)
		return cannot_write(path, errno, error);
	if (lstat(path, &status) < 0)
		return errno == ENOENT || cannot_write(path, errno, error);
	if (!S_ISREG(status.st_mode))
		return error_set(error, "%s is not a regular file; give another with --config", path);
	error_set(&question,
		  "%s exists already. Start again with a new one? The old one will be kept beside it.", path);
	*replace = *replace || prompt_confirm(question.text, "--overwrite", error);
	return *replace;
}

static bool keep_old(const char *path, struct error *error)
{
	for (int number = 1;; number++) {
		char old[PATH_MAX + 16];

		snprintf(old, sizeof old, "%s.old-%d", path, number);
		if (link(path, old) == 0) {
			printf("The old file is kept as %s.\n", old);
			return true;
		}
		if (errno != EEXIST)
			return errno == ENOENT || cannot_write(old, errno, error);
	}
}

bool config_file_create(const char *path, const char *text, bool replace, struct error *error)
{
	if (replace && !keep_old(path, error))
		return false;

	int cause = write_as(path, text, 0644, replace);

	return !cause || cannot_write(path, cause, error);
}
