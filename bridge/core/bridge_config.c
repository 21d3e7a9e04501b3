/*
 * Checks the bridge's options against each other, and derives the pack ids, the addresses and the defaults.
 */
#include "core/bridge_config.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "text.h"
#include "varlink.h"

enum { MQTT_PORT = 1883, MQTT_TLS_PORT = 8883 };

/*
 * Copies the text, with "_" for each character that is unsafe in an MQTT topic, a URL or a Home Assistant id.
 */
static void make_id(char *id, size_t size, const char *text, size_t length)
{
	snprintf(id, size, "%.*s", (int)length, length ? text : "");
	for (; *id; id++)
		if (!isalnum((unsigned char)*id) && *id != '-')
			*id = '_';
}

/*
 * A name in another script leaves only underscores in an id, so that all such names of one length would share
 * it. Those get a hash (FNV-1a) of the name. Released topics must stay, so every other name keeps its id.
 */
static void make_site_id(char id[ID_SIZE], const char *name)
{
	bool has_ascii_letter = false, is_ascii = true;
	uint32_t hash = 2166136261U;

	for (const unsigned char *byte = (const unsigned char *)name; *byte; byte++) {
		has_ascii_letter |= isalpha(*byte) != 0;
		is_ascii &= isascii(*byte);
		hash = (hash ^ *byte) * 16777619U;
	}
	if (is_ascii || has_ascii_letter)
		make_id(id, ID_SIZE, name, strlen(name));
	else
		snprintf(id, ID_SIZE, "site-%08" PRIx32, hash);
}

static bool id_is_taken(const struct bridge_config *config, const char *id)
{
	for (int i = 0; i < config->pack_count; i++)
		if (strcmp(config->packs[i].id, id) == 0)
			return true;
	return !*id || strcmp(id, BATTERY_ID) == 0;
}

static bool is_same_socket(const char *one, const char *other)
{
	struct stat first, second;

	return strcmp(one, other) == 0 || (stat(one, &first) == 0 && stat(other, &second) == 0 &&
					   first.st_dev == second.st_dev && first.st_ino == second.st_ino);
}

bool config_add_pack(struct bridge_config *config, const char *path, struct error *error)
{
	const char *file = basename(path), *suffix = strrchr(file, '.');
	struct sockaddr_un address;
	char stem[ID_SIZE - 4];

	if (config->pack_count == PACKS_MAX)
		return error_set(error, "there are more than %d packs; run a second bridge for the rest",
				 PACKS_MAX);
	if (!varlink_address(&address, path, error))
		return false;
	for (int i = 0; i < config->pack_count; i++)
		if (is_same_socket(config->packs[i].path, path))
			return error_set(error,
					 "%s is given twice, which would double its limits; give it once",
					 path);

	struct pack_config *pack = &config->packs[config->pack_count];

	snprintf(pack->path, sizeof pack->path, "%s", path);
	make_id(stem, sizeof stem, file, suffix ? (size_t)(suffix - file) : strlen(file));
	snprintf(pack->id, sizeof pack->id, "%s", stem);
	for (int number = 2; id_is_taken(config, pack->id); number++)
		snprintf(pack->id, sizeof pack->id, "%s-%d", stem, number);
	config->pack_count++;
	return true;
}

static bool add_listed_packs(struct bridge_config *config, struct error *error)
{
	struct option_value list = config->site.packs;
	char path[PATH_MAX], *rest;

	for (char *word = strtok_r(list.text, ", ", &rest); word; word = strtok_r(NULL, ", ", &rest)) {
		snprintf(path, sizeof path, strchr(word, '/') ? "%s" : "/run/bmsd/%s.sock", word);
		if (!config_add_pack(config, path, error))
			return option_error(error, &list, "%s", error->text);
	}
	return config->pack_count > 0 ||
	       option_error(error, &list, "names no pack; write it like \"house shed\"");
}

static bool finish_site(struct bridge_config *config, struct error *error)
{
	struct option_value *name = &config->site.name;
	const char *directory = getenv("STATE_DIRECTORY");
	char host[HOST_NAME_MAX + 1] = "";

	if (!name->given) {
		const char *found = gethostname(host, sizeof host) == 0 && *host ? host : "site";

		text_printable(name->text, ID_SIZE, found, strlen(found));
	}
	make_site_id(config->site_id, config->site.id.given ? config->site.id.text : name->text);
	if (config->site.id.given && strcmp(config->site_id, config->site.id.text) != 0)
		return option_error(error, &config->site.id, "use only ASCII letters, digits, - and _");
	if (config->site.state_file.given)
		snprintf(config->state_path, sizeof config->state_path, "%s", config->site.state_file.text);
	else if (directory)
		snprintf(config->state_path, sizeof config->state_path, "%s/packs.json", directory);
	return config->pack_count > 0 || add_listed_packs(config, error);
}

static bool finish_can(struct can_config *can, struct error *error)
{
	if (!can->interface.given)
		return true;
	if (!option_require(&can->protocol, error))
		return false;
	if (can->protocol.number == CAN_PYLON)
		can->protocol.number = CAN_PYLONTECH;
	if (can->protocol.number != CAN_PYLONTECH && (can->layout.number || can->cell_frames.number))
		return option_error(error, can->layout.number ? &can->layout : &can->cell_frames,
				    "this is only for can.protocol = \"pylontech\"; remove it");
	if (can->protocol.number == CAN_VICTRON && strcasestr(can->maker.text, "pylon"))
		return option_error(
			error, &can->maker,
			"a Victron system overrides the limits of a battery of that name; choose another");
	for (const char *letter = can->maker.text; *letter; letter++)
		if (!isascii((unsigned char)*letter))
			return option_error(error, &can->maker, "is not ASCII; use plain letters and digits");
	return true;
}

static bool finish_rs485(const struct rs485_config *rs485, struct error *error)
{
	if (!rs485->device.given)
		return true;
	if (*rs485->device.text != '/')
		return option_error(error, &rs485->device, "give the port's full path, as in %s",
				    rs485->device.row->sample);
	if (!option_require(&rs485->protocol, error))
		return false;
	return rs485->protocol.number == RS485_PYLONTECH || !rs485->echo_address.number ||
	       option_error(error, &rs485->echo_address,
			    "this is only for rs485.protocol = \"pylontech\"; remove it");
}

static bool read_password(struct mqtt_config *mqtt, struct error *error)
{
	FILE *file = text_open(mqtt->password_file.text, error);

	if (!file)
		return option_error(error, &mqtt->password_file, "%s", error->text);
	if (!fgets(mqtt->password, sizeof mqtt->password, file))
		*mqtt->password = '\0';
	fclose(file);

	size_t length = strcspn(mqtt->password, "\r\n");

	mqtt->password[length] = '\0';
	return (length > 0 && length < sizeof mqtt->password - 1) ||
	       option_error(error, &mqtt->password_file,
			    "put the password on the file's first line, in 1 to %zu bytes",
			    sizeof mqtt->password - 2);
}

static bool check_file(const struct option_value *value, struct error *error)
{
	return !value->given || access(value->text, R_OK) == 0 ||
	       option_error(error, value, "cannot read %s: %s; name a file that this user may read",
			    value->text, strerror(errno));
}

static bool check_prefix(const struct option_value *value, struct error *error)
{
	return (!strpbrk(value->text, "+#") && *value->text != '$') ||
	       option_error(error, value, "a topic cannot hold + or #, or start with $; leave them out");
}

static bool finish_mqtt(struct mqtt_config *mqtt, struct error *error)
{
	bool has_identity = mqtt->cert_file.given || mqtt->key_file.given;
	bool implies_tls = has_identity || mqtt->ca_file.given;
	const char *colon = strchr(mqtt->host.text, ':');

	if (!mqtt->host.given)
		return true;
	/* The user may have given a URL with a password in it, so this message does not repeat the value. */
	if (strpbrk(mqtt->host.text, "/@[ ") || (colon && !strchr(colon + 1, ':')))
		return error_set(error,
				 "mqtt.host: give the name or address alone, and the port in mqtt.port");
	if (implies_tls && mqtt->tls.given && !mqtt->tls.number)
		return option_error(error, &mqtt->tls,
				    "is false, but a certificate is given; remove one of the two");
	mqtt->tls.number |= implies_tls;
	if (!mqtt->port.given)
		mqtt->port.number = mqtt->tls.number ? MQTT_TLS_PORT : MQTT_PORT;
	if (has_identity &&
	    !(option_require(&mqtt->cert_file, error) && option_require(&mqtt->key_file, error)))
		return false;
	if (mqtt->password_file.given &&
	    !(option_require(&mqtt->username, error) && read_password(mqtt, error)))
		return false;
	return check_file(&mqtt->ca_file, error) && check_file(&mqtt->cert_file, error) &&
	       check_file(&mqtt->key_file, error) && check_prefix(&mqtt->prefix, error) &&
	       check_prefix(&mqtt->discovery_prefix, error);
}

static bool parse_address(struct sockaddr_storage *address, const char *text)
{
	char host[64], digits[6];
	int end = 0;

	if (sscanf(text, *text == '[' ? "[%63[^]]]:%5[0-9]%n" : "%63[^:]:%5[0-9]%n", host, digits, &end) !=
		    2 ||
	    text[end])
		return false;

	long port = strtol(digits, NULL, 10);
	struct sockaddr_in v4 = { .sin_family = AF_INET, .sin_port = htons((uint16_t)port) };
	struct sockaddr_in6 v6 = { .sin6_family = AF_INET6, .sin6_port = v4.sin_port };

	if (inet_pton(AF_INET, strcmp(host, "localhost") == 0 ? "127.0.0.1" : host, &v4.sin_addr) == 1)
		memcpy(address, &v4, sizeof v4);
	else if (inet_pton(AF_INET6, host, &v6.sin6_addr) == 1)
		memcpy(address, &v6, sizeof v6);
	else
		return false;
	return port >= 1 && port <= UINT16_MAX;
}

static bool finish_server(struct server_config *server, struct error *error)
{
	return !server->listen.given || parse_address(&server->address, server->listen.text) ||
	       option_error(error, &server->listen, "give an IP address and a port from 1 to 65535, as in %s",
			    server->listen.row->sample);
}

bool config_finish(struct bridge_config *config, struct error *error)
{
	return finish_site(config, error) && finish_can(&config->can, error) &&
	       finish_rs485(&config->rs485, error) && finish_mqtt(&config->mqtt, error) &&
	       finish_server(&config->http, error) && finish_server(&config->modbus, error);
}
