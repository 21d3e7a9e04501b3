/*
 * The MQTT output's connection to the broker. Each attempt uses a new libmosquitto client, so that no old
 * message stays queued from the last connection.
 */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "clock.h"
#include "core/log.h"
#include "core/outputs.h"
#include "mqtt/caps_private.h"
#include "mqtt/publisher_private.h"

#define KEEPALIVE_S 10
#define CONNECT_TIMEOUT_S 4 /* for each address of the broker */
#define CONNACK_TIMEOUT_US (8 * MICRO)
#define PACKS_WAIT_US MICRO
#define SUBSCRIPTION_REFUSED 0x80
#define TICK_US (100 * MILLI)
#define RETRY_FIRST_US (500 * MILLI)
#define RETRY_MAX_US (4 * MICRO)
#define REPUBLISH_GAP_US (2 * MICRO)
#define SYSTEM_CA_PATH "/etc/ssl/certs"

struct mqtt_session {
	struct publisher *publisher;
	struct cap_log *cap_log;
	const struct mqtt_config *config;
	struct mosquitto *client;
	struct mqtt_topic birth_topic; /* where Home Assistant says "online" when it starts */
	bool connected, republish_requested;
	struct error cause; /* libmosquitto's own message, which says more than its codes */
};

static void on_connect(struct mosquitto *client, void *context, int connack_code)
{
	struct mqtt_session *session = context;

	session->connected = !connack_code;
	if (connack_code)
		error_set(&session->cause, "%s", mosquitto_connack_string(connack_code));
}

static void on_publish(struct mosquitto *client, void *context, int mid)
{
	if (((struct mqtt_session *)context)->connected)
		publisher_confirm(((struct mqtt_session *)context)->publisher, mid);
}

static void on_message(struct mosquitto *client, void *context, const struct mosquitto_message *message)
{
	struct mqtt_session *session = context;
	struct site *site = session->publisher->site;

	if (!session->config->control.number)
		return;
	if (strcmp(message->topic, session->birth_topic.text) == 0) {
		session->republish_requested |= !message->retain &&
						message->payloadlen == (int)strlen("online") &&
						memcmp(message->payload, "online", strlen("online")) == 0;
		return;
	}

	const struct cap_message request = { message->topic, message->payload, (size_t)message->payloadlen,
					     message->retain };
	struct battery battery = site_battery(site);
	const enum cap cap = caps_take_message(battery.caps, site->config, &request, session->cap_log);

	if (cap < CAP_COUNT)
		site_set_cap(site, cap, battery.caps[cap]);
}

static void on_subscribe(struct mosquitto *client, void *context, int mid, int count, const int *granted)
{
	if (count > 0 && *granted == SUBSCRIPTION_REFUSED)
		log_message("mqtt: the broker refuses a subscription, so caps may not arrive; check its "
			    "access rules");
}

static void on_log(struct mosquitto *client, void *context, int level, const char *text)
{
	struct mqtt_session *session = context;

	if (level == MOSQ_LOG_ERR && !*session->cause.text)
		error_set(&session->cause, "%s", text);
}

/* Without this callback, OpenSSL would prompt for a key's passphrase on the terminal. */
static int no_passphrase(char *buffer, int size, int writing, void *context)
{
	return 0;
}

static const char *text_or_null(const struct option_value *value)
{
	return value->given ? value->text : NULL;
}

static void on_alarm(int signal_number)
{
}

/*
 * mosquitto_connect() would wait for minutes if the host dropped its packets. mosquitto_connect_async() tries
 * only a name's first address, which for localhost may be the wrong one. So a timer interrupts the former,
 * which then goes on to the next address.
 */
static int connect_in_time(struct mqtt_session *session)
{
	const struct itimerspec period = { { CONNECT_TIMEOUT_S }, { CONNECT_TIMEOUT_S } };
	struct sigevent event = { .sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGALRM };
	timer_t timer;

	event._sigev_un._tid = gettid();
	if (sigaction(SIGALRM, &(struct sigaction){ .sa_handler = on_alarm }, NULL) < 0 ||
	    timer_create(CLOCK_MONOTONIC, &event, &timer) < 0)
		return MOSQ_ERR_ERRNO;
	timer_settime(timer, 0, &period, NULL);

	const int result = mosquitto_connect(session->client, session->config->host.text,
					     (int)session->config->port.number, KEEPALIVE_S);

	timer_delete(timer);
	return result == MOSQ_ERR_ERRNO && errno == EINTR ? MOSQ_ERR_KEEPALIVE : result;
}

static int open_link(struct mqtt_session *session)
{
	const struct mqtt_config *config = session->config;
	struct mqtt_topic will = topic_of(session->publisher->site->config, NULL, "availability");
	int result = mosquitto_will_set(session->client, will.text, strlen("offline"), "offline", 1, true);

	mosquitto_connect_callback_set(session->client, on_connect);
	mosquitto_publish_callback_set(session->client, on_publish);
	mosquitto_message_callback_set(session->client, on_message);
	mosquitto_subscribe_callback_set(session->client, on_subscribe);
	mosquitto_log_callback_set(session->client, on_log);
	if (!result && config->username.given)
		result = mosquitto_username_pw_set(session->client, config->username.text,
						   *config->password ? config->password : NULL);
	if (!result && config->tls.number)
		result = mosquitto_tls_set(session->client, text_or_null(&config->ca_file),
					   config->ca_file.given ? NULL : SYSTEM_CA_PATH,
					   text_or_null(&config->cert_file), text_or_null(&config->key_file),
					   no_passphrase);
	return result ? result : connect_in_time(session);
}

/* Sends and receives until the deadline. Like the functions below, it returns a libmosquitto code. */
static int run_network_loop(struct mqtt_session *session, int64_t until_us)
{
	int result;

	do {
		result = mosquitto_loop(session->client,
					(int)(max64(until_us - monotonic_us(), 0) / MILLI) + 1, 1);
	} while (!result && monotonic_us() < until_us);
	return result;
}

static int await_connack(struct mqtt_session *session)
{
	int64_t deadline_us = monotonic_us() + CONNACK_TIMEOUT_US;
	int result = 0;

	/*
	 * During a TLS handshake, mosquitto_loop() returns at once whatever its timeout, so pause between
	 * calls.
	 */
	while (!result && !session->connected && !session->publisher->site->stopping) {
		pause_us(20 * MILLI);
		result = monotonic_us() < deadline_us ? mosquitto_loop(session->client, 0, 1)
						      : MOSQ_ERR_KEEPALIVE;
	}
	return result;
}

/*
 * Without mqtt.control, the bridge takes nothing from the broker. A Home Assistant that restarts then finds
 * the retained discovery and availability, and waits for the next state.
 */
static int subscribe(struct mqtt_session *session)
{
	const struct mqtt_topic caps = cap_topic(session->publisher->site->config, "+");

	if (!session->config->control.number)
		return 0;

	const int result = mosquitto_subscribe(session->client, NULL, caps.text, 1);

	return result || !session->config->discovery.number
		       ? result
		       : mosquitto_subscribe(session->client, NULL, session->birth_topic.text, 0);
}

static void flush_cap_log(struct cap_log *log, int64_t now_us)
{
	for (struct error line; cap_log_next(log, now_us, &line);)
		log_message("mqtt: %s", line.text);
}

static int run_session(struct mqtt_session *session)
{
	struct publisher *publisher = session->publisher;
	int64_t republished_us = 0;
	int result = subscribe(session);

	publisher_begin(publisher, session->client);
	while (!result && !publisher->failure && !publisher->site->stopping) {
		if (session->republish_requested && monotonic_us() - republished_us > REPUBLISH_GAP_US) {
			publisher_republish(publisher);
			session->republish_requested = false;
			republished_us = monotonic_us();
		}
		/*
		 * Publish nothing while earlier output is unsent, so that no queue grows behind a broker that
		 * does not read. The keepalive ends such a session.
		 */
		if (!mosquitto_want_write(session->client))
			publisher_step(publisher);
		result = run_network_loop(session, monotonic_us() + TICK_US);
		flush_cap_log(session->cap_log, monotonic_us());
	}
	if (!result && !publisher->failure) {
		/*
		 * No DISCONNECT is sent, so the broker publishes the will even if these messages do not
		 * arrive.
		 */
		publisher_end(publisher);
		run_network_loop(session, monotonic_us() + TICK_US);
	}
	return result ? result : publisher->failure;
}

static void describe_failure(const struct mqtt_session *session, int result, struct error *error)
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
	else if (result == MOSQ_ERR_CONN_LOST && session->connected)
		fix = "if the broker still runs, check that no other bridge has this one's id, and set "
		      "site.id";

	int length = (int)strlen(cause);

	error_set(error, "%s port %d: %.*s; %s", session->config->host.text,
		  (int)session->config->port.number, length - (length > 0 && cause[length - 1] == '.'), cause,
		  fix);
}

/* Runs one connection to its end. Returns true if the broker accepted it. */
static bool connect_and_run(struct publisher *publisher, struct cap_log *cap_log,
			    struct repeating_error *last_error)
{
	struct site *site = publisher->site;
	struct mqtt_session session = { publisher, cap_log, &site->config->mqtt };
	struct mqtt_topic id;
	struct error error;

	/*
	 * The client id is always the same, so that the broker ends any dead session first. Otherwise that
	 * session's will could arrive after our new "online".
	 */
	snprintf(id.text, sizeof id.text, "bmsd-%s", site->config->site_id);
	snprintf(session.birth_topic.text, sizeof session.birth_topic.text, "%s/status",
		 session.config->discovery_prefix.text);
	session.client = mosquitto_new(id.text, true, &session);

	int result = session.client ? open_link(&session) : MOSQ_ERR_NOMEM;

	if (!result)
		result = await_connack(&session);
	if (!result && session.connected) {
		site->outputs[OUTPUT_MQTT] = OUTPUT_UP;
		*last_error->last.text = '\0';
		log_message("mqtt: connected to %s port %d, with the topics %s", session.config->host.text,
			    (int)session.config->port.number, topic_of(site->config, NULL, "#").text);
		result = run_session(&session);
	}
	if (result) {
		describe_failure(&session, result, &error);
		repeating_error_log(last_error, error.text);
	}
	site->outputs[OUTPUT_MQTT] = OUTPUT_DOWN;
	mosquitto_destroy(session.client);
	return session.connected;
}

/* A pack that has not answered shows as a fault, which a restart of the bridge should not raise. */
static void await_packs(struct site *site)
{
	const int64_t deadline_us = monotonic_us() + PACKS_WAIT_US;

	while (site_battery(site).available_count < site->config->pack_count &&
	       monotonic_us() < deadline_us && !site->stopping)
		pause_us(20 * MILLI);
}

void *mqtt_run(void *site)
{
	static struct publisher publisher;
	struct repeating_error last_error = { "mqtt" };
	struct cap_log cap_log = { 0 };
	struct error error;

	publisher.site = site;
	mosquitto_lib_init();
	if (!event_queue_start(&publisher.events, publisher.site->config, &error))
		log_message("mqtt: events are not sent: %s", error.text);
	await_packs(site);
	for (int64_t retry_us = RETRY_FIRST_US; !publisher.site->stopping;) {
		const int64_t began_us = monotonic_us();
		const bool was_connected = connect_and_run(&publisher, &cap_log, &last_error);

		/* An attempt that timed out has already been as long as the pause. */
		retry_us = was_connected ? RETRY_FIRST_US : min64(2 * retry_us, RETRY_MAX_US);
		for (const int64_t next_us = (was_connected ? monotonic_us() : began_us) + retry_us;
		     monotonic_us() < next_us && !publisher.site->stopping; pause_us(TICK_US))
			flush_cap_log(&cap_log, monotonic_us());
	}
	flush_cap_log(&cap_log, NEVER - CAP_LOG_GAP_US);
	return NULL;
}
