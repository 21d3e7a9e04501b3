/* Reduces each reading to the few values that the rules need. */
#pragma once

#include "protect/rules.h"

/* `balancing` holds the cells that are selected so far, which have a lower threshold. */
void rule_inputs_update(struct rule_inputs *inputs, const struct reading *reading,
			const struct balance_rule *balance, const struct cell_set *balancing);
