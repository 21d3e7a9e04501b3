/* Temporary directories, whole files and captured output for the tests. */
#include "test_files.h"

#include <ftw.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define TEXT_MAX 65536

char scratch_directory[] = "/tmp/bmsd-test-XXXXXX";
static int saved_fds[STDERR_FILENO + 1];

void enter_scratch(void)
{
	cr_assert(mkdtemp(scratch_directory) && chdir(scratch_directory) == 0);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
	return remove(path);
}

void remove_scratch(void)
{
	nftw(scratch_directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

void write_bytes(const char *path, const void *bytes, size_t size)
{
	FILE *file = fopen(path, "we");

	cr_assert(file && fwrite(bytes, 1, size, file) == size && fclose(file) == 0, "cannot write %s", path);
}

void write_text(const char *path, const char *text)
{
	write_bytes(path, text, strlen(text));
}

char *read_text(const char *path)
{
	static char text[TEXT_MAX];
	FILE *file = fopen(path, "re");

	cr_assert_not_null(file, "cannot open %s", path);
	text[fread(text, 1, sizeof text - 1, file)] = '\0';
	cr_assert(feof(file), "%s is too long", path);
	fclose(file);
	return text;
}

void expect_generated(const char *path, const char *opening, const char *generated, const char *closing)
{
	const char *old = read_text(path), *head = strstr(old, opening);
	const char *tail = closing ? strstr(old, closing) : "";
	char *fresh;

	cr_assert(head && tail);
	cr_assert_gt(asprintf(&fresh, "%.*s%s%s%s", (int)(head - old), old, opening, generated, tail), 0);
	if (getenv("BMSD_WRITE_DOCS"))
		write_text(path, fresh);
	else
		cr_expect(strcmp(old, fresh) == 0, "%s is out of date; rerun with BMSD_WRITE_DOCS=1", path);
	free(fresh);
}

void capture_begin(void)
{
	fflush(NULL);
	for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++) {
		int file = memfd_create("output", 0);

		saved_fds[fd] = dup(fd);
		cr_assert(saved_fds[fd] >= 0 && dup2(file, fd) == fd && close(file) == 0);
	}
}

static const char *restore_stream(int fd, char text[TEXT_MAX])
{
	ssize_t size = pread(fd, text, TEXT_MAX, 0);

	dup2(saved_fds[fd], fd);
	close(saved_fds[fd]);
	cr_assert(size >= 0 && size < TEXT_MAX, "the output is unreadable or too long");
	text[size] = '\0';
	return text;
}

struct outcome capture_end(int status)
{
	static char out[TEXT_MAX], err[TEXT_MAX];

	fflush(NULL);
	return (struct outcome){ status, restore_stream(STDOUT_FILENO, out),
				 restore_stream(STDERR_FILENO, err) };
}
