/* What the cells are made of. */
#pragma once

enum chemistry {
	CHEMISTRY_UNKNOWN,
	CHEMISTRY_NMC,
	CHEMISTRY_NCA,
	CHEMISTRY_LFP,
	CHEMISTRY_SODIUM,
	CHEMISTRY_LTO
};
