/* Splits a byte stream into Varlink messages, and parses them within limits on size and depth. */
#include "varlink.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

static const char *find_terminator(const struct varlink_reader *reader)
{
	return memchr(reader->data + reader->start, '\0', reader->end - reader->start);
}

bool varlink_ready(const struct varlink_reader *reader)
{
	return reader->end - reader->start == reader->capacity || find_terminator(reader);
}

void varlink_fill(struct varlink_reader *reader, int fd)
{
	reader->end -= reader->start;
	memmove(reader->data, reader->data + reader->start, reader->end);
	reader->start = 0;

	ssize_t size = recv(fd, reader->data + reader->end, reader->capacity - reader->end, MSG_DONTWAIT);
	if (size > 0)
		reader->end += (size_t)size;
	else if (size == 0 || (errno != EAGAIN && errno != EINTR))
		reader->ended = true;
}

/* Jansson's parser is recursive and has no depth limit that we can set, so check the depth before parsing. */
static bool nests_too_deep(const char *text)
{
	bool quoted = false;

	for (int depth = 0; *text; text++) {
		if (*text == '"')
			quoted = !quoted;
		else if (quoted)
			text += *text == '\\' && text[1];
		else if (*text == '}' || *text == ']')
			depth--;
		else if ((*text == '{' || *text == '[') && ++depth > VARLINK_DEPTH_MAX)
			return true;
	}
	return false;
}

json_t *varlink_take(struct varlink_reader *reader, struct error *error)
{
	const char *text = reader->data + reader->start, *terminator = find_terminator(reader);
	json_error_t problem;

	if (!terminator) {
		error_set(error, "the message is longer than %zu bytes, or does not end in a NUL",
			  reader->capacity);
		return NULL;
	}
	reader->start += (size_t)(terminator - text) + 1;
	if (nests_too_deep(text)) {
		error_set(error, "the message nests deeper than %d levels", VARLINK_DEPTH_MAX);
		return NULL;
	}
	json_t *message = json_loads(text, JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &problem);
	if (json_is_object(message))
		return message;
	if (message)
		error_set(error, "the message is not a JSON object");
	else
		error_set(error, "the message is not valid JSON at byte %d: %s", problem.position,
			  problem.text);
	json_decref(message);
	return NULL;
}

bool varlink_address(struct sockaddr_un *address, const char *path, struct error *error)
{
	size_t length = strlen(path);

	*address = (struct sockaddr_un){ .sun_family = AF_UNIX };
	if (length == 0 || length >= sizeof address->sun_path)
		return error_set(error, "the socket's path has %zu bytes; give one of 1 to %zu", length,
				 sizeof address->sun_path - 1);
	memcpy(address->sun_path, path, length);
	return true;
}
