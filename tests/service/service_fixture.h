/*
 * Runs the real service, logger, store and simulator in a child process. The protector is a mock, whose
 * status the test sets.
 */
#pragma once

#include <jansson.h>
#include <pthread.h>

#include "await.h"
#include "model/status.h"
#include "test_files.h"
#include "test_settings.h"
#include "units.h"

#define TIMEOUT_US (20 * MICRO)
#define GET_STATUS "{'method':'io.bmsd.GetStatus'}"
#define WATCH "{'method':'io.bmsd.Watch','more':true}"

/* This is in memory that both processes share. The service sees a change to `status` after publish(). */
struct service_fixture {
	char log_path[96];
	struct settings settings;
	struct status status;
	_Atomic bool protector_hangs, reading_stops, realtime, commands_fail;
	_Atomic int commands;

	pthread_mutex_t lock;
	struct status published;
	int change_fd;
	pid_t pid;
};

extern struct service_fixture *fixture;

/* Prepares a healthy simulated pack of 16 cells in a scratch directory, without starting the service. */
void fixture_prepare(void);
void fixture_start(void);
void fixture_prepare_and_start(void);
int fixture_stop(int signal); /* returns the exit status */
void fixture_finish(void);

void publish(void);
void trip(enum fault fault, struct event event);
void sleep_for_us(int64_t duration_us);

/* In the JSON that these take, ' stands for ". The values that they return live until the test ends. */
int open_client(void);
void send_call(int fd, const char *message);
json_t *receive(int fd); /* NULL once the service has hung up */
json_t *request(const char *message);
json_t *status_now(void);
json_t *at(json_t *value, const char *path); /* a path is like "faults.0.name" */
void expect(json_t *value, const char *path, const char *json);

bool has_hung_up(int fd);
