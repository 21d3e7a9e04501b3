#include "hw/claim_file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "afe/afe.h"
#include "file_write.h"
#include "hw/gpio_private.h"

#define SYSTEM_DIRECTORY "/run/bmsd"
#define DIRECTORIES_MAX 2

/* Lists the directories that may hold claim files, the preferred one first, and returns their number. */
static int list_directories(char directories[DIRECTORIES_MAX][PATH_MAX])
{
	const char *given = getenv("RUNTIME_DIRECTORY"), *users = getenv("XDG_RUNTIME_DIR");

	if (given && *given) {
		snprintf(directories[0], PATH_MAX, "%.*s", (int)strcspn(given, ":"), given);
		return 1;
	}
	snprintf(directories[0], PATH_MAX, SYSTEM_DIRECTORY);
	if (!users || !*users)
		return 1;
	snprintf(directories[1], PATH_MAX, "%s/bmsd", users);
	return 2;
}

/* Release 0.1 wrote two of the names with a space, and a newer `bmsd gates-off` must read what it left. */
static const char *stored_name(enum line_role role)
{
	if (role == LINE_SECONDARY_CHARGE)
		return "secondary charge";
	return role == LINE_SECONDARY_DISCHARGE ? "secondary discharge" : line_table[role].name;
}

static json_t *encode(const struct board *board)
{
	json_t *lines = json_object();

	for (enum line_role role = 0; role < LINE_FIRST_INPUT; role++) {
		const struct line_spec *spec = &board->lines[role];

		if (spec->wired &&
		    json_object_set_new(lines, stored_name(role),
					json_pack("{ss ss sb si si}", "chip", spec->chip, "line", spec->line,
						  "active_low", spec->active_low, "drive", spec->drive,
						  "bias", spec->bias)) < 0) {
			json_decref(lines);
			return NULL;
		}
	}
	return json_pack("{ss ss si so}", "chip", afe_chip(board->chip)->name, "bus", board->bus_path,
			 "address", board->address, "lines", lines);
}

static bool copy_text(char *out, size_t size, const char *text)
{
	return (size_t)snprintf(out, size, "%s", text) < size;
}

static bool decode_line(json_t *json, struct line_spec *spec)
{
	const char *chip, *line;
	int active_low, drive, bias;

	if (json_unpack(json, "{ss ss sb si si}", "chip", &chip, "line", &line, "active_low", &active_low,
			"drive", &drive, "bias", &bias) < 0 ||
	    drive < 0 || drive > DRIVE_OPEN_SOURCE || bias < 0 || bias > BIAS_PULL_DOWN)
		return false;
	*spec = (struct line_spec){ .wired = true, .active_low = active_low, .drive = drive, .bias = bias };
	return copy_text(spec->chip, sizeof spec->chip, chip) &&
	       copy_text(spec->line, sizeof spec->line, line);
}

static bool decode(json_t *json, struct board *board)
{
	const char *chip, *bus;
	int address;
	json_t *lines;

	if (json_unpack(json, "{ss ss si so}", "chip", &chip, "bus", &bus, "address", &address, "lines",
			&lines) < 0 ||
	    address < 0 || address > 0x7f || !json_is_object(lines))
		return false;
	for (enum line_role role = 0; role < LINE_FIRST_INPUT; role++) {
		json_t *line = json_object_get(lines, stored_name(role));

		if (line && !decode_line(line, &board->lines[role]))
			return false;
	}
	board->address = (uint8_t)address;
	for (board->chip = 0; board->chip < CHIP_COUNT; board->chip++)
		if (strcmp(chip, afe_chip(board->chip)->name) == 0)
			return copy_text(board->bus_path, sizeof board->bus_path, bus);
	return false;
}

bool claim_file_write(const struct board *board, struct error *error)
{
	char directories[DIRECTORIES_MAX][PATH_MAX], device[PATH_MAX], path[PATH_MAX];
	const char *bus = basename(realpath(board->bus_path, device) ? device : board->bus_path);
	const int count = list_directories(directories);
	json_t *json = encode(board);
	char *text = json ? json_dumps(json, JSON_INDENT(2)) : NULL;
	int cause = -1;

	json_decref(json);
	if (!text)
		return error_set(error, "cannot record the bus and the lines; write their names in UTF-8");
	for (int i = 0; i < count && cause != 0; i++) {
		snprintf(path, PATH_MAX, "%s/%s-0x%02x.claim", directories[i], bus, board->address);
		cause = mkdir(directories[i], 0755) < 0 && errno != EEXIST ? errno
									   : file_replace(path, text, 0644);
	}
	free(text);
	return cause == 0 || error_set(error,
				       "cannot write %s, which `bmsd gates-off` needs: %s; set "
				       "RUNTIME_DIRECTORY to a directory that you may write to",
				       path, strerror(cause));
}

static bool add_file(struct claim_file_list *files, const struct claim_file *file)
{
	struct claim_file *items = reallocarray(files->items, files->count + 1, sizeof *items);

	if (!items)
		return !error_print(&(struct error){ "out of memory" }, EXIT_FAILURE);
	items[files->count++] = *file;
	files->items = items;
	return true;
}

static bool report_unreadable(const char *path, const char *cause)
{
	struct error error;

	error_set(&error, "cannot read %s: %s; the FETs that it names may still be on", path, cause);
	return !error_print(&error, EXIT_FAILURE);
}

static bool read_file(struct claim_file_list *files, const char *directory, const char *name)
{
	struct claim_file file = { 0 };

	snprintf(file.path, sizeof file.path, "%s/%s", directory, name);
	int fd = open(file.path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOFOLLOW);
	if (fd < 0)
		return errno == ENOENT || report_unreadable(file.path, strerror(errno));
	json_t *json = json_loadfd(fd, 0, NULL);
	bool whole = decode(json, &file.board);
	json_decref(json);
	close(fd);
	return whole ? add_file(files, &file) : report_unreadable(file.path, "it is damaged, so delete it");
}

static bool read_directory(struct claim_file_list *files, const char *path)
{
	DIR *directory = opendir(path);
	bool ok = true;

	if (!directory)
		return errno == ENOENT || report_unreadable(path, strerror(errno));
	for (struct dirent *entry; (entry = readdir(directory));)
		if (fnmatch("*.claim", entry->d_name, 0) == 0)
			ok &= read_file(files, path, entry->d_name);
	closedir(directory);
	return ok;
}

bool claim_files_read(struct claim_file_list *files)
{
	char directories[DIRECTORIES_MAX][PATH_MAX];
	const int count = list_directories(directories);
	bool ok = true;

	for (int i = 0; i < count; i++)
		ok &= read_directory(files, directories[i]);
	return ok;
}
