/* The connection to the broker. Each attempt has a client of its own, so nothing old stays queued. */
#include <string.h>

#include "clock.h"
#include "core/log.h"
#include "core/outputs.h"
#include "mqtt/publisher_private.h"

#define KEEPALIVE_S 10
#define WELCOME_US (10 * MICRO)
#define TICK_US (100 * MILLI)
#define RETRY_FIRST_US (500 * MILLI)
#define RETRY_MOST_US (4 * MICRO)
#define REPEAT_GAP_US (2 * MICRO)
#define SYSTEM_AUTHORITIES "/etc/ssl/certs"

struct session {
	struct publisher *publisher;
	const struct mqtt_setup *setup;
	struct mosquitto *client;
	struct topic birth;
	bool welcomed, asked_to_repeat;
	struct error cause; /* the library's own words, which say more than its codes */
};

static void on_connect(struct mosquitto *client, void *context, int refusal)
{
	struct session *session = context;

	session->welcomed = !refusal;
	if (refusal)
		error_set(&session->cause, "%s", mosquitto_connack_string(refusal));
}

static void on_publish(struct mosquitto *client, void *context, int mid)
{
	if (((struct session *)context)->welcomed)
		publisher_confirm(((struct session *)context)->publisher, mid);
}

static void on_message(struct mosquitto *client, void *context, const struct mosquitto_message *message)
{
	if (!message->retain && message->payloadlen == (int)strlen("online") &&
	    memcmp(message->payload, "online", strlen("online")) == 0)
		((struct session *)context)->asked_to_repeat = true;
}

static void on_log(struct mosquitto *client, void *context, int level, const char *text)
{
	struct session *session = context;

	if (level == MOSQ_LOG_ERR && !*session->cause.text)
		error_set(&session->cause, "%s", text);
}

/* OpenSSL would ask at the terminal. */
static int no_passphrase(char *buffer, int size, int writing, void *context)
{
	return 0;
}

static const char *text_or_null(const struct option_value *value)
{
	return value->given ? value->text : NULL;
}

static int open_link(struct session *session)
{
	const struct mqtt_setup *setup = session->setup;
	struct topic will = topic_of(session->publisher->site->setup, NULL, "availability");
	int result = mosquitto_will_set(session->client, will.text, strlen("offline"), "offline", 1, true);

	mosquitto_connect_callback_set(session->client, on_connect);
	mosquitto_publish_callback_set(session->client, on_publish);
	mosquitto_message_callback_set(session->client, on_message);
	mosquitto_log_callback_set(session->client, on_log);
	if (!result && setup->username.given)
		result = mosquitto_username_pw_set(session->client, setup->username.text,
						   *setup->password ? setup->password : NULL);
	if (!result && setup->tls.number)
		result = mosquitto_tls_set(session->client, text_or_null(&setup->ca_file),
					   setup->ca_file.given ? NULL : SYSTEM_AUTHORITIES,
					   text_or_null(&setup->cert_file), text_or_null(&setup->key_file),
					   no_passphrase);
	return result ? result
		      : mosquitto_connect(session->client, setup->host.text, (int)setup->port.number,
					  KEEPALIVE_S);
}

/* Moves bytes until the deadline. */
static int exchange(struct session *session, int64_t until_us)
{
	int result;

	do {
		result = mosquitto_loop(session->client,
					(int)(max64(until_us - monotonic_us(), 0) / MILLI) + 1, 1);
	} while (!result && monotonic_us() < until_us);
	return result;
}

static int await_welcome(struct session *session)
{
	int64_t deadline_us = monotonic_us() + WELCOME_US;
	int result = 0;

	/* During a TLS handshake, libmosquitto's own wait returns at once. */
	while (!result && !session->welcomed && !session->publisher->site->stopping) {
		pause_us(20 * MILLI);
		result = monotonic_us() < deadline_us ? mosquitto_loop(session->client, 0, 1)
						      : MOSQ_ERR_KEEPALIVE;
	}
	return result;
}

static int converse(struct session *session)
{
	struct publisher *publisher = session->publisher;
	int64_t repeated_us = 0;
	int result = 0;

	publisher_begin(publisher, session->client);
	if (session->setup->discovery.number)
		result = mosquitto_subscribe(session->client, NULL, session->birth.text, 0);
	while (!result && !publisher->failure && !publisher->site->stopping) {
		if (session->asked_to_repeat && monotonic_us() - repeated_us > REPEAT_GAP_US) {
			publisher_repeat(publisher);
			session->asked_to_repeat = false;
			repeated_us = monotonic_us();
		}
		/* Nothing queues behind a broker that does not read. The keepalive ends the session. */
		if (!mosquitto_want_write(session->client))
			publisher_step(publisher);
		result = exchange(session, monotonic_us() + TICK_US);
	}
	if (!result && !publisher->failure) {
		/* With no DISCONNECT the broker sends the will, even if these do not get through. */
		publisher_end(publisher);
		exchange(session, monotonic_us() + TICK_US);
	}
	return result ? result : publisher->failure;
}

static void explain(const struct session *session, int result, struct error *error)
{
	const char *cause =
		result == MOSQ_ERR_KEEPALIVE ? "the broker does not answer" : mosquitto_strerror(result);
	const char *fix = "check that the broker runs, and mqtt.host, mqtt.port and mqtt.tls";

	if (*session->cause.text)
		cause = session->cause.text;
	if (result == MOSQ_ERR_CONN_REFUSED)
		fix = "check mqtt.username and mqtt.password_file";
	else if (result == MOSQ_ERR_TLS || strstr(cause, "certificate") || strstr(cause, "verification"))
		fix = "check mqtt.ca_file, and that the broker's certificate names mqtt.host";

	int length = (int)strlen(cause);

	error_set(error, "%s port %d: %.*s; %s", session->setup->host.text, (int)session->setup->port.number,
		  length - (length > 0 && cause[length - 1] == '.'), cause, fix);
}

/* True if the broker let us in. */
static bool attempt(struct publisher *publisher, struct trouble *trouble)
{
	struct site *site = publisher->site;
	struct session session = { publisher, &site->setup->mqtt };
	struct topic id;
	struct error error;

	/* With the same id, the broker first ends a dead session, whose will would else follow "online". */
	snprintf(id.text, sizeof id.text, "bmsd-%s", site->setup->site_id);
	snprintf(session.birth.text, sizeof session.birth.text, "%s/status",
		 session.setup->discovery_prefix.text);
	session.client = mosquitto_new(id.text, true, &session);

	int result = session.client ? open_link(&session) : MOSQ_ERR_NOMEM;

	if (!result)
		result = await_welcome(&session);
	if (!result && session.welcomed) {
		site->outputs[OUTPUT_MQTT] = OUTPUT_UP;
		*trouble->last.text = '\0';
		say("mqtt: connected to %s port %d", session.setup->host.text,
		    (int)session.setup->port.number);
		result = converse(&session);
	}
	if (result) {
		explain(&session, result, &error);
		trouble_report(trouble, &error);
	}
	site->outputs[OUTPUT_MQTT] = OUTPUT_DOWN;
	mosquitto_destroy(session.client);
	return session.welcomed;
}

void *mqtt_run(void *site)
{
	static struct publisher publisher;
	struct trouble trouble = { "mqtt" };
	struct error error;

	publisher.site = site;
	mosquitto_lib_init();
	if (!events_start(&publisher.events, publisher.site->setup, &error))
		say("mqtt: events are not sent: %s", error.text);
	for (int64_t retry_us = RETRY_FIRST_US; !publisher.site->stopping;) {
		retry_us =
			attempt(&publisher, &trouble) ? RETRY_FIRST_US : min64(2 * retry_us, RETRY_MOST_US);
		for (int64_t waited_us = 0; waited_us < retry_us && !publisher.site->stopping;
		     waited_us += TICK_US)
			pause_us(TICK_US);
	}
	return NULL;
}
