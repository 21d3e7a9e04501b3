/* A list of warnings for a person, of one or two sentences each. It starts as all zeros. */
#pragma once

#define WARNING_LIST_MAX 32

struct warning_list {
	int count;
	char text[WARNING_LIST_MAX][256];
};

/* When the list is full, its last entry says that there are more. */
__attribute__((format(printf, 2, 3))) void warning_list_add(struct warning_list *warnings, const char *format,
							    ...);
