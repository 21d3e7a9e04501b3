/* The state behind assertions.h. */
#include "assertions.h"

const char *test_variant = "";
