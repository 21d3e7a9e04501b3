/* A ring buffer under a mutex, with an eventfd that is readable while the ring is not empty. */
#include "queue.h"

#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "lock.h"

struct queue {
	pthread_mutex_t lock;
	int fd;
	size_t item_size, capacity, first, count;
	uint64_t dropped;
	unsigned char items[];
};

struct queue *queue_new(size_t item_size, size_t capacity)
{
	struct queue *queue = calloc(1, sizeof *queue + item_size * capacity);

	if (!queue)
		return NULL;
	queue->fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (queue->fd < 0) {
		free(queue);
		return NULL;
	}
	queue->item_size = item_size;
	queue->capacity = capacity;
	lock_init(&queue->lock);
	return queue;
}

void queue_free(struct queue *queue)
{
	if (!queue)
		return;
	close(queue->fd);
	pthread_mutex_destroy(&queue->lock);
	free(queue);
}

static void *slot(struct queue *queue, size_t position)
{
	return queue->items + (queue->first + position) % queue->capacity * queue->item_size;
}

bool queue_push(struct queue *queue, const void *item)
{
	pthread_mutex_lock(&queue->lock);
	bool fits = queue->count < queue->capacity;
	if (fits) {
		memcpy(slot(queue, queue->count), item, queue->item_size);
		if (queue->count++ == 0)
			eventfd_write(queue->fd, 1);
	} else {
		queue->dropped++;
	}
	pthread_mutex_unlock(&queue->lock);
	return fits;
}

bool queue_pop(struct queue *queue, void *item)
{
	eventfd_t ignored;

	pthread_mutex_lock(&queue->lock);
	bool any = queue->count > 0;
	if (any) {
		memcpy(item, slot(queue, 0), queue->item_size);
		queue->first = (queue->first + 1) % queue->capacity;
		if (--queue->count == 0) {
			/*
			 * Restart at the front, so that the pages of a queue that never fills are never
			 * touched.
			 */
			queue->first = 0;
			eventfd_read(queue->fd, &ignored);
		}
	}
	pthread_mutex_unlock(&queue->lock);
	return any;
}

int queue_fd(const struct queue *queue)
{
	return queue->fd;
}

uint64_t queue_dropped(struct queue *queue)
{
	pthread_mutex_lock(&queue->lock);
	uint64_t dropped = queue->dropped;
	pthread_mutex_unlock(&queue->lock);
	return dropped;
}
