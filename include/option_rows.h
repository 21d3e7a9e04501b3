/* Shorthands for the files that hold a table of options. */
#pragma once

#include "options.h"
#include "units.h"

#define NUMBER(low, high) .type = OPTION_NUMBER, .min = (low), .max = (high)
#define WHOLE(low, high) .type = OPTION_WHOLE, .min = (low), .max = (high)
#define LIST(low, high) .type = OPTION_LIST, .min = (low), .max = (high)
#define CURVE(low, high) .type = OPTION_CURVE, .min = (low), .max = (high)
#define BOOLEAN .type = OPTION_BOOLEAN
#define CHOICE(words) .type = OPTION_CHOICE, .choices = (words), .choice_count = COUNT_OF(words)

/* A row has one of these, and its help text comes straight after it. */
#define DEFAULT(text) .is_default = true, .sample = (text)
#define EXAMPLE(text) .sample = (text)

#define ROWS(array) .rows = (array), .row_count = COUNT_OF(array)
