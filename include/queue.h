/*
 * A bounded queue between threads. Its lock inherits priority and is held only to copy an item, so the
 * protector may use it.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct queue;

/* NULL and errno on failure. */
struct queue *queue_new(size_t item_size, size_t capacity);
void queue_free(struct queue *queue);

/* Neither waits. A push onto a full queue is dropped and counted. */
bool queue_push(struct queue *queue, const void *item);
bool queue_pop(struct queue *queue, void *item);

/* Readable while the queue holds an item. Only to be polled. */
int queue_fd(const struct queue *queue);

uint64_t queue_dropped(struct queue *queue);
