/*
 * A kernel module for the test's guest: /dev/i2c-1 and two GPIO chips, whose far side is the process that
 * holds /dev/rig. As on a Raspberry Pi, an output keeps its level after its owner has gone.
 */
#include <linux/gpio/driver.h>
#include <linux/i2c.h>
#include <linux/kfifo.h>
#include <linux/miscdevice.h>
#include <linux/module.h>

#include "rig.h"

static DEFINE_KFIFO(queue, struct rig_message, 256);
static DEFINE_SPINLOCK(lock);
static DECLARE_WAIT_QUEUE_HEAD(message_queued);
static DECLARE_WAIT_QUEUE_HEAD(reply_came);
static struct rig_message reply;

static struct line {
	u8 output, input, edge_types;
	bool unmasked;
} lines[RIG_LINES];
static const char *names[RIG_LINES];

static void post(struct rig_message *message)
{
	WARN_ONCE(!kfifo_in_spinlocked(&queue, message, 1, &lock), "rig: message lost");
	wake_up(&message_queued);
}

static bool take_reply(struct rig_message *message)
{
	bool ours;

	spin_lock(&lock);
	ours = reply.sequence == message->sequence;
	if (ours)
		*message = reply;
	spin_unlock(&lock);
	return ours;
}

static int transfer(struct i2c_adapter *adapter, struct i2c_msg *parts, int count)
{
	static u32 sequence; /* the I2C core lets in one caller at a time */
	struct i2c_msg *part;

	for (part = parts; part < parts + count; part++) {
		struct rig_message message = { .type = RIG_I2C,
					       .address = part->addr,
					       .is_read = part->flags & I2C_M_RD,
					       .is_last = part == parts + count - 1,
					       .size = part->len,
					       .sequence = ++sequence };

		if (part->len > sizeof message.data || part->flags & I2C_M_RECV_LEN)
			return -EOPNOTSUPP;
		if (!message.is_read)
			memcpy(message.data, part->buf, part->len);
		post(&message);
		if (!wait_event_timeout(reply_came, take_reply(&message), adapter->timeout))
			return -ETIMEDOUT;
		if (message.error)
			return -message.error;
		if (message.is_read)
			memcpy(part->buf, message.data, part->len);
	}
	return count;
}

static u32 functionality(struct i2c_adapter *adapter)
{
	return I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL;
}

static const struct i2c_algorithm algorithm = { .master_xfer = transfer, .functionality = functionality };
static struct i2c_adapter bus = { .owner = THIS_MODULE, .algo = &algorithm, .nr = 1, .name = "rig" };

static struct line *line_of(struct gpio_chip *chip, unsigned offset)
{
	return (struct line *)gpiochip_get_data(chip) + offset;
}

static int drive(struct line *line, u8 level)
{
	struct rig_message message = { .type = RIG_LINE, .line = line - lines, .level = level };

	if (line->output != level) {
		line->output = level;
		pr_info("rig: line %u is %c\n", message.line, "01Z"[level]);
		post(&message);
	}
	return 0;
}

static int make_input(struct gpio_chip *chip, unsigned offset)
{
	return drive(line_of(chip, offset), RIG_FLOATING);
}

static int make_output(struct gpio_chip *chip, unsigned offset, int value)
{
	return drive(line_of(chip, offset), !!value);
}

static int is_input(struct gpio_chip *chip, unsigned offset)
{
	return line_of(chip, offset)->output == RIG_FLOATING;
}

static int get(struct gpio_chip *chip, unsigned offset)
{
	return is_input(chip, offset) ? line_of(chip, offset)->input : line_of(chip, offset)->output;
}

static void set(struct gpio_chip *chip, unsigned offset, int value)
{
	if (!is_input(chip, offset))
		make_output(chip, offset, value);
}

static void mask(struct irq_data *irq)
{
	lines[irq->hwirq].unmasked = false;
}

static void unmask(struct irq_data *irq)
{
	lines[irq->hwirq].unmasked = true;
}

static int set_edge_types(struct irq_data *irq, unsigned types)
{
	lines[irq->hwirq].edge_types = types;
	return 0;
}

static const struct irq_chip interrupts = {
	.name = "rig",
	.irq_mask = mask,
	.irq_unmask = unmask,
	.irq_set_type = set_edge_types,
	.flags = IRQCHIP_IMMUTABLE,
	GPIOCHIP_IRQ_RESOURCE_HELPERS,
};
static struct gpio_chip header = { .label = "rig", .irq.handler = handle_simple_irq };
static struct gpio_chip expander = { .label = "rig-expander" };

static int add_chip(struct gpio_chip *chip, int first, int end)
{
	chip->owner = THIS_MODULE;
	chip->base = -1;
	chip->ngpio = end - first;
	chip->names = names + first;
	chip->direction_input = make_input;
	chip->direction_output = make_output;
	chip->get_direction = is_input;
	chip->get = get;
	chip->set = set;
	return gpiochip_add_data(chip, lines + first);
}

static void move_input(unsigned number, u8 level)
{
	struct line *line = &lines[number];

	if (line->input == level)
		return;
	line->input = level;
	if (line->unmasked && line->edge_types & (level ? IRQ_TYPE_EDGE_RISING : IRQ_TYPE_EDGE_FALLING))
		generic_handle_domain_irq_safe(header.irq.domain, number);
}

static ssize_t port_read(struct file *file, char __user *buffer, size_t size, loff_t *position)
{
	struct rig_message message;

	if (size != sizeof message)
		return -EINVAL;
	if (wait_event_interruptible(message_queued, kfifo_out_spinlocked(&queue, &message, 1, &lock)))
		return -ERESTARTSYS;
	return copy_to_user(buffer, &message, size) ? -EFAULT : size;
}

static ssize_t port_write(struct file *file, const char __user *buffer, size_t size, loff_t *position)
{
	struct rig_message message;

	if (size != sizeof message || copy_from_user(&message, buffer, size) || message.line >= RIG_LINES ||
	    message.level > RIG_HIGH)
		return -EINVAL;
	if (message.type == RIG_LINE) {
		move_input(message.line, message.level);
		return size;
	}
	spin_lock(&lock);
	reply = message;
	spin_unlock(&lock);
	wake_up(&reply_came);
	return size;
}

static const struct file_operations operations = { .owner = THIS_MODULE,
						   .read = port_read,
						   .write = port_write };
static struct miscdevice port = { .minor = MISC_DYNAMIC_MINOR, .name = "rig", .fops = &operations };

/* Nothing is undone or unloaded, since the guest is thrown away. */
static int __init rig_init(void)
{
	int i;

	for (i = 0; i < RIG_LINES; i++) {
		lines[i].output = RIG_FLOATING;
		names[i] = kasprintf(GFP_KERNEL, "GPIO%d", i);
	}
	gpio_irq_chip_set_chip(&header.irq, &interrupts);
	if (misc_register(&port) || add_chip(&header, 0, RIG_HEADER_LINES) ||
	    add_chip(&expander, RIG_HEADER_LINES, RIG_LINES))
		return -ENODEV;
	return i2c_add_numbered_adapter(&bus);
}

module_init(rig_init);
MODULE_DESCRIPTION("I2C and GPIO served from user space");
MODULE_LICENSE("Dual MIT/GPL");
