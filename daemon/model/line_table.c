#include "model/line_table.h"

#define AS_ROW(id, ...) { __VA_ARGS__ },
const struct line_row line_table[LINE_COUNT] = { OUTPUT_LINE_TABLE(AS_ROW) INPUT_LINE_TABLE(AS_ROW) };
