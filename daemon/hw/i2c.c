/* struct bus on the kernel's i2c-dev, and the locks on its addresses. */
#include "hw/i2c_private.h"

#include <errno.h>
#include <fcntl.h>
#include <i2c/smbus.h>
#include <linux/i2c-dev.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "clock.h"
#include "model/bus.h"
#include "units.h"

#define BUSY_WAIT_US (3 * MICRO)

struct i2c {
	struct bus bus;
	int fd;
	int address; /* the one selected; -1 at first */
};

static int prepare(struct i2c *i2c, uint8_t address, size_t size)
{
	if (size > BUS_BLOCK_MAX) /* libi2c would shorten the transfer silently. */
		return -EMSGSIZE;
	if (address != i2c->address && ioctl(i2c->fd, I2C_SLAVE, (unsigned long)address) < 0)
		return -errno;
	i2c->address = address;
	return 0;
}

/* The Raspberry Pi's drivers report a NACK as EREMOTEIO, where others use ENXIO. */
static int usual_errno(int result)
{
	return result == -EREMOTEIO ? -ENXIO : result;
}

static int i2c_read(struct bus *bus, uint8_t address, uint8_t reg, uint8_t *data, size_t size)
{
	struct i2c *i2c = (struct i2c *)bus;
	int result = prepare(i2c, address, size);

	if (result == 0)
		result = i2c_smbus_read_i2c_block_data(i2c->fd, reg, (uint8_t)size, data);
	if (result < 0)
		return usual_errno(result);
	return (size_t)result == size ? 0 : -EIO;
}

static int i2c_write(struct bus *bus, uint8_t address, uint8_t reg, const uint8_t *data, size_t size)
{
	struct i2c *i2c = (struct i2c *)bus;
	int result = prepare(i2c, address, size);

	if (result == 0)
		result = i2c_smbus_write_i2c_block_data(i2c->fd, reg, (uint8_t)size, data);
	return usual_errno(result);
}

static void i2c_close(struct bus *bus)
{
	struct i2c *i2c = (struct i2c *)bus;

	close(i2c->fd);
	free(i2c);
}

static int open_device(const char *path, struct error *error)
{
	int fd = open(path, O_RDWR | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);

	if (fd >= 0)
		return fd;
	const char *fix = "set afe.bus to a bus that `i2cdetect -l` lists";
	if (errno == ENOENT)
		fix = "turn I2C on (on a Raspberry Pi, in raspi-config) and load the module i2c-dev, or set "
		      "afe.bus to a bus that `i2cdetect -l` lists";
	else if (errno == EACCES || errno == EPERM)
		fix = "run as root, or as a member of the group that owns it (usually i2c)";
	error_set(error, "cannot open the I2C bus %s: %s; %s", path, strerror(errno), fix);
	return -1;
}

static bool check_adapter(int fd, const char *path, struct error *error)
{
	unsigned long functions;

	if (ioctl(fd, I2C_FUNCS, &functions) < 0)
		return error_set(error, "%s is not an I2C bus; set afe.bus to one that `i2cdetect -l` lists",
				 path);
	if ((functions & I2C_FUNC_SMBUS_I2C_BLOCK) != I2C_FUNC_SMBUS_I2C_BLOCK)
		return error_set(error, "the adapter of %s cannot make I2C block transfers; use another bus",
				 path);
	return true;
}

struct bus *i2c_open(const char *path, struct error *error)
{
	struct i2c *i2c = malloc(sizeof *i2c);

	if (!i2c) {
		error_set(error, "out of memory");
		return NULL;
	}
	*i2c = (struct i2c){ { i2c_read, i2c_write, i2c_close }, open_device(path, error), -1 };
	if (i2c->fd >= 0 && check_adapter(i2c->fd, path, error))
		return &i2c->bus;
	if (i2c->fd >= 0)
		close(i2c->fd);
	free(i2c);
	return NULL;
}

/*
 * The lock is on the device node, so it applies to every user and every name of the bus, and only those who
 * may use the bus can take it. Each address has a range of two bytes. A brief hold locks the first and a
 * daemon locks both, so the length of a lock tells which kind it is.
 */
static struct flock lock_range(uint8_t address, enum i2c_hold hold)
{
	return (struct flock){ .l_type = F_WRLCK,
			       .l_whence = SEEK_SET,
			       .l_start = 2 * address,
			       .l_len = hold == I2C_HOLD_UNTIL_EXIT ? 2 : 1 };
}

static bool held_by_daemon(int fd, uint8_t address)
{
	struct flock holder = lock_range(address, I2C_HOLD_BRIEFLY);

	return fcntl(fd, F_OFD_GETLK, &holder) == 0 && holder.l_type != F_UNLCK && holder.l_len == 2;
}

int i2c_lock(const char *path, uint8_t address, enum i2c_hold hold, struct error *error)
{
	const int64_t deadline_us = monotonic_us() + BUSY_WAIT_US;
	struct flock range = lock_range(address, hold);
	int fd = open_device(path, error);

	while (fd >= 0 && fcntl(fd, F_OFD_SETLK, &range) < 0) {
		if (errno != EAGAIN && errno != EACCES) {
			error_set(error, "cannot lock %s: %s", path, strerror(errno));
		} else if (held_by_daemon(fd, address)) {
			error_set(error,
				  "another bmsd is using the chip at 0x%02x on %s; stop that one first",
				  address, path);
			close(fd);
			return I2C_LOCK_REFUSED;
		} else if (monotonic_us() > deadline_us) {
			error_set(error,
				  "`bmsd gates-off` is still busy with the chip at 0x%02x on %s; try again",
				  address, path);
		} else {
			system_clock.sleep_us(&system_clock, 10 * MILLI);
			continue;
		}
		close(fd);
		return I2C_LOCK_FAILED;
	}
	return fd;
}

bool i2c_is_held_by_daemon(const char *path, uint8_t address)
{
	/*
	 * If the bus cannot be opened, false is safe: the kernel still guards the lines, and i2c_lock() the
	 * AFE.
	 */
	struct error unknown;
	int fd = open_device(path, &unknown);

	if (fd < 0)
		return false;
	bool held = held_by_daemon(fd, address);
	close(fd);
	return held;
}
