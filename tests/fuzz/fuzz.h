/* What the targets share. scripts/fuzz builds and runs them. */
#pragma once

#include <assert.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "cli/verbs.h"
#include "units.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* An input that stands for a file and its command line. */
struct document {
	char path[32];
	uint8_t flags;
	char *arguments; /* NULL if there are none */
};

/* After the file's bytes may come this, a byte of flags, and the text of the arguments. */
#define ARGUMENTS_MARK "\n#arguments"

/* It lasts until the next call. */
static inline const struct document *document_of(const uint8_t *data, size_t size)
{
	static struct document document;
	static int fd = -1;
	const uint8_t *end = data + size, *mark = memmem(data, size, ARGUMENTS_MARK, strlen(ARGUMENTS_MARK));
	const uint8_t *rest = mark ? mark + strlen(ARGUMENTS_MARK) : end;
	size_t file_size = mark ? (size_t)(mark - data) : size;

	if (fd < 0)
		fd = memfd_create("document", MFD_CLOEXEC);
	if (ftruncate(fd, 0) < 0 || pwrite(fd, data, file_size, 0) != (ssize_t)file_size)
		abort();
	free(document.arguments);
	snprintf(document.path, sizeof document.path, "/proc/self/fd/%d", fd);
	document.flags = rest < end ? *rest++ : 0;
	document.arguments = rest < end ? strndup((const char *)rest, (size_t)(end - rest)) : NULL;
	return &document;
}
