/* A lock on one address of a bus, which lasts until its descriptor is closed or its process dies. */
#pragma once

#include <stdint.h>

#include "error.h"

enum i2c_hold {
	I2C_HOLD_BRIEFLY,    /* Others wait for it. */
	I2C_HOLD_UNTIL_EXIT, /* Others are refused. */
};

enum { I2C_LOCK_FAILED = -1, I2C_LOCK_REFUSED = -2 };

/* Returns the descriptor, or one of the codes above with the error set. */
int i2c_lock(const char *path, uint8_t address, enum i2c_hold hold, struct error *error);

bool i2c_is_held_by_daemon(const char *path, uint8_t address);
