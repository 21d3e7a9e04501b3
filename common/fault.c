#include "fault.h"

#include <string.h>

#define AS_ROW(arg, id, ...) { __VA_ARGS__ },
const struct fault_kind fault_kinds[FAULT_COUNT] = { RULE_TABLE(AS_ROW, ) HOST_FAULT_TABLE(AS_ROW, ) };

const char *const unit_symbols[QUANTITY_COUNT] = {
	[QUANTITY_NONE] = "",
	[QUANTITY_VOLTAGE] = "V",
	[QUANTITY_CURRENT] = "A",
	[QUANTITY_TEMPERATURE] = "°C",
};

enum fault fault_by_name(const char *name)
{
	enum fault fault = 0;

	while (fault < FAULT_COUNT && strcmp(fault_kinds[fault].name, name) != 0)
		fault++;
	return fault;
}
