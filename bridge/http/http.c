/* The page, JSON and metrics. Each connection has a thread, so a slow client or daemon holds up no other. */
#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>

#include "clock.h"
#include "core/log.h"
#include "core/outputs.h"
#include "core/reply_cache.h"
#include "http/metrics_private.h"
#include "json_build.h"
#include "page.h"

#define CLIENTS_MAX 64
#define LEAVING_MAX 448 /* dropped, but their threads have yet to end */
#define REQUEST_BYTES_MAX ((size_t)16 * 1024)
#define STACK_BYTES ((size_t)256 * 1024)
#define IDLE_S 10

#define PLAIN "text/plain; charset=utf-8"
#define PACKS_PATH "/api/packs/"

struct server {
	struct site *site;
	struct records records[PACKS_MAX];
	pthread_mutex_t lock;
	struct client {
		struct MHD_Connection *connection;
		int64_t active_us;
	} clients[CLIENTS_MAX];
};

struct reply {
	unsigned status;
	const char *type;
};

static const struct {
	const char *path, *type, *text;
} files[] = {
	{ "/", "text/html; charset=utf-8", INDEX_HTML },
	{ "/page.css", "text/css; charset=utf-8", PAGE_CSS },
	{ "/page.js", "text/javascript; charset=utf-8", PAGE_JS },
	{ "/plot.js", "text/javascript; charset=utf-8", PLOT_JS },
	{ "/icon.svg", "image/svg+xml", ICON_SVG },
};

static struct reply write_refusal(FILE *out, unsigned status, const char *reason)
{
	fprintf(out, "%s\n", reason);
	return (struct reply){ status, PLAIN };
}

/* Takes over the reference. */
static struct reply write_json(FILE *out, json_t *json)
{
	bool written = json_dumpf(json, out, JSON_FLAGS) == 0;

	json_decref(json);
	if (!written)
		return write_refusal(out, MHD_HTTP_INTERNAL_SERVER_ERROR, "The bridge is out of memory.");
	fputc('\n', out);
	return (struct reply){ MHD_HTTP_OK, "application/json" };
}

static json_t *picture_to_json(const struct picture *picture, const struct setup *setup)
{
	json_t *packs = json_array(), *outputs = json_object();

	for (int i = 0; i < picture->pack_count; i++)
		json_append(&packs, pack_to_json(&picture->packs[i]));
	for (enum output output = 0; output < OUTPUT_COUNT; output++)
		if (picture->outputs[output] != OUTPUT_OFF)
			json_put(&outputs, output_names[output],
				 json_boolean(picture->outputs[output] == OUTPUT_UP));
	return json_pack("{ss so so so}", "site", setup->site.name.text, "battery",
			 battery_to_json(&picture->battery), "packs", packs, "outputs", outputs);
}

/* The path is ID/RECORD. */
static struct reply write_record(struct server *server, FILE *out, const struct picture *picture,
				 const char *path)
{
	size_t length = strcspn(path, "/");
	enum record record = path[length] ? record_by_name(path + length + 1) : RECORD_COUNT;

	for (int i = 0; i < picture->pack_count && record < RECORD_COUNT; i++) {
		const struct pack *pack = &picture->packs[i];

		if (strlen(pack->id) != length || strncmp(pack->id, path, length) != 0)
			continue;

		json_t *reply = pack->connected ? records_get(&server->records[i], record) : NULL;

		return reply ? write_json(out, reply)
			     : write_refusal(out, MHD_HTTP_SERVICE_UNAVAILABLE,
					     "This pack's bmsd gave no answer.");
	}
	return write_refusal(out, MHD_HTTP_NOT_FOUND,
			     "Ask for " PACKS_PATH
			     "ID/last-hour, last-day, last-trip or events, with an id from "
			     "/api/status.");
}

static struct reply write_body(struct server *server, FILE *out, const char *path)
{
	struct reply reply = { MHD_HTTP_OK, "text/plain; version=0.0.4; charset=utf-8" };
	struct picture picture;

	for (size_t i = 0; i < COUNT_OF(files); i++) {
		if (strcmp(path, files[i].path) == 0) {
			fputs(files[i].text, out);
			return (struct reply){ MHD_HTTP_OK, files[i].type };
		}
	}
	site_look(server->site, &picture);
	if (strcmp(path, "/metrics") == 0)
		metrics_write(out, &picture);
	else if (strcmp(path, "/api/status") == 0)
		reply = write_json(out, picture_to_json(&picture, server->site->setup));
	else if (strncmp(path, PACKS_PATH, strlen(PACKS_PATH)) == 0)
		reply = write_record(server, out, &picture, path + strlen(PACKS_PATH));
	else
		reply = write_refusal(out, MHD_HTTP_NOT_FOUND, "There is /, /metrics and /api/status.");
	picture_release(&picture);
	return reply;
}

/* Takes over the body. */
static enum MHD_Result send_reply(struct MHD_Connection *connection, struct reply reply, char *body,
				  size_t size)
{
	struct MHD_Response *response = MHD_create_response_from_buffer(size, body, MHD_RESPMEM_MUST_FREE);

	if (!response) {
		free(body);
		return MHD_NO;
	}
	MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, reply.type);
	MHD_add_response_header(response, MHD_HTTP_HEADER_CACHE_CONTROL, "no-store");
	MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
	MHD_add_response_header(response, "Content-Security-Policy", "default-src 'self'; base-uri 'none'");
	MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");

	enum MHD_Result result = MHD_queue_response(connection, reply.status, response);

	MHD_destroy_response(response);
	return result;
}

static void note_activity(struct server *server, const struct MHD_Connection *connection, bool gone)
{
	pthread_mutex_lock(&server->lock);
	for (struct client *client = server->clients; client < server->clients + CLIENTS_MAX; client++)
		if (client->connection == connection)
			*client = gone ? (struct client){ 0 }
				       : (struct client){ client->connection, monotonic_us() };
	pthread_mutex_unlock(&server->lock);
}

static enum MHD_Result handle(void *server, struct MHD_Connection *connection, const char *path,
			      const char *method, const char *version, const char *upload,
			      size_t *upload_size, void **begun)
{
	bool reads = strcmp(method, MHD_HTTP_METHOD_GET) == 0 || strcmp(method, MHD_HTTP_METHOD_HEAD) == 0;
	char *body;
	size_t size;

	/* A reply to the first call would close the connection, which suits only a refusal. */
	if (reads && !*begun) {
		*begun = connection;
		return MHD_YES;
	}

	FILE *out = *upload_size == 0 ? open_memstream(&body, &size) : NULL;

	if (!out)
		return MHD_NO;
	note_activity(server, connection, false);

	struct reply reply =
		reads ? write_body(server, out, path)
		      : write_refusal(out, MHD_HTTP_METHOD_NOT_ALLOWED, "The bridge is read-only.");
	bool broken = ferror(out);

	if (fclose(out) != 0 || broken) {
		free(body);
		return MHD_NO;
	}
	return send_reply(connection, reply, body, size);
}

/* A newcomer takes the place of the longest idle, so that a crowd of idle clients shuts nobody out. */
static void admit(struct server *server, struct MHD_Connection *connection)
{
	struct client *idlest = server->clients;

	pthread_mutex_lock(&server->lock);
	for (struct client *client = server->clients; client < server->clients + CLIENTS_MAX; client++)
		if (client->active_us < idlest->active_us)
			idlest = client;
	if (idlest->connection)
		shutdown(MHD_get_connection_info(idlest->connection, MHD_CONNECTION_INFO_CONNECTION_FD)
				 ->connect_fd,
			 SHUT_RDWR);
	*idlest = (struct client){ connection, monotonic_us() };
	pthread_mutex_unlock(&server->lock);
}

static void notice(void *server, struct MHD_Connection *connection, void **context,
		   enum MHD_ConnectionNotificationCode code)
{
	if (code == MHD_CONNECTION_NOTIFY_STARTED)
		admit(server, connection);
	else
		note_activity(server, connection, true);
}

void *http_run(void *site)
{
	static struct server server = { .lock = PTHREAD_MUTEX_INITIALIZER };

	server.site = site;

	int fd = listen_patiently(site, OUTPUT_HTTP, &server.site->setup->http);

	for (int i = 0; i < server.site->setup->pack_count; i++)
		server.records[i] =
			(struct records){ PTHREAD_MUTEX_INITIALIZER, server.site->setup->packs[i].path };
	if (fd < 0)
		return NULL;
	/* clang-format off */
	if (MHD_start_daemon(MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_THREAD_PER_CONNECTION | MHD_USE_ITC,
			     0, NULL, NULL, handle, &server,
			     MHD_OPTION_LISTEN_SOCKET, fd,
			     MHD_OPTION_CONNECTION_LIMIT, CLIENTS_MAX + LEAVING_MAX,
			     MHD_OPTION_CONNECTION_MEMORY_LIMIT, REQUEST_BYTES_MAX,
			     MHD_OPTION_CONNECTION_TIMEOUT, IDLE_S,
			     MHD_OPTION_THREAD_STACK_SIZE, STACK_BYTES,
			     MHD_OPTION_NOTIFY_CONNECTION, notice, &server,
			     MHD_OPTION_END))
		server.site->outputs[OUTPUT_HTTP] = OUTPUT_UP;
	else
		say("http: libmicrohttpd cannot start; the host may be out of memory or threads");
	/* clang-format on */
	return NULL;
}
