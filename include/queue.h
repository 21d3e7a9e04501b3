/*
 * A bounded queue between threads. Its lock inherits priority and is held only to copy an item, so the
 * protector may use it.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct queue;

/* On failure it returns NULL and sets errno. */
struct queue *queue_new(size_t item_size, size_t capacity);
void queue_free(struct queue *queue);

/* Neither of these blocks. An item that is pushed onto a full queue is dropped and counted. */
bool queue_push(struct queue *queue, const void *item);
bool queue_pop(struct queue *queue, void *item);

/* Returns a descriptor that is readable while the queue holds an item. Poll it, but never read from it. */
int queue_fd(const struct queue *queue);

uint64_t queue_dropped(struct queue *queue);
