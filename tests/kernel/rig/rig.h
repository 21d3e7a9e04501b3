/* Each read() or write() of /dev/rig is one message. */
#pragma once

#include <linux/types.h>

#define RIG_HEADER_LINES 54 /* chip "rig", which has interrupts */
#define RIG_LINES 62	    /* the rest are chip "rig-expander", which has none; line N is named GPIOn */

enum { RIG_I2C, RIG_LINE };
enum { RIG_LOW, RIG_HIGH, RIG_FLOATING };

struct rig_message {
	__u8 type;

	/* RIG_LINE: from the kernel when an output moves, and to it to move an input. */
	__u8 line, level;

	/* RIG_I2C: from the kernel for each START, and back with the same sequence number. */
	__u8 address, is_read, is_last;
	__u16 size, error; /* a positive errno */
	__u32 sequence;
	__u8 data[256];
};
