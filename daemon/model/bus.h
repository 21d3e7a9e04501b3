/* An I²C bus: the kernel's, or the simulator's. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "error.h"

#define BUS_BLOCK_MAX 32 /* bytes in one transfer, as in SMBus */

/* Transfers can block for seconds. They return 0 or a negative errno, which is -ENXIO for a NACK. */
struct bus {
	/* START, address, reg, repeated START, address, data, STOP */
	int (*read)(struct bus *bus, uint8_t address, uint8_t reg, uint8_t *data, size_t size);
	/* START, address, reg, data, STOP */
	int (*write)(struct bus *bus, uint8_t address, uint8_t reg, const uint8_t *data, size_t size);
	void (*close)(struct bus *bus);
};

/* Opens /dev/i2c-N and sends nothing. NULL on failure. */
struct bus *i2c_open(const char *path, struct error *error);
