#pragma once

#include "protect/rules.h"

/* Boils a reading down to what the rules ask of it. `balancing` are the cells selected so far. */
void rule_inputs_update(struct rule_inputs *inputs, const struct reading *reading,
			const struct balance_rule *balance, const struct cell_set *balancing);
