/* Each output is a thread that is handed the site, blocks only itself, and retries until the site stops. */
#pragma once

#include "core/site.h"

void *can_run(void *site);
void *mqtt_run(void *site);
void *http_run(void *site);
void *modbus_run(void *site);

/* A listening socket that does not block, or -1. */
int listen_on(const struct server_config *server, struct error *error);

/* The same, tried until it works. -1 once the site stops. */
int listen_with_retry(struct site *site, enum output output, const struct server_config *server);
