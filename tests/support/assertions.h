/* Assertions that Criterion lacks. Each evaluates its arguments once, so an argument may run a command. */
#pragma once

#include <criterion/criterion.h>
#include <math.h>
#include <string.h>

/* A test that runs in several variants names the present one here, and assert_near() prints it. */
extern const char *test_variant;

#define assert_near(actual, expected, tolerance)                                                             \
	do {                                                                                                 \
		const double actual_ = (double)(actual), expected_ = (double)(expected);                     \
		cr_assert(fabs(actual_ - expected_) <= (double)(tolerance), "%s is %.10g, not %.10g %s",     \
			  #actual, actual_, expected_, test_variant);                                        \
	} while (0)

/* The two numbers may differ by rounding errors only. */
#define assert_almost_eq(actual, expected) assert_near(actual, expected, 1e-6)

#define CHECK_SUBSTRING(check, text, part, problem)                                                          \
	do {                                                                                                 \
		const char *text_ = (text), *part_ = (part);                                                 \
		check(strstr(text_, part_), "\"%s\" is " problem ":\n%s", part_, text_);                     \
	} while (0)

/* As in Criterion, a failed assert_ ends the test, and a failed expect_ lets it go on. */
#define assert_has(text, part) CHECK_SUBSTRING(cr_assert, text, part, "missing from")
#define expect_has(text, part) CHECK_SUBSTRING(cr_expect, text, part, "missing from")
#define assert_lacks(text, part) CHECK_SUBSTRING(cr_assert_not, text, part, "unwanted in")

#define assert_same(text, expected)                                                                          \
	cr_assert_str_eq(text, expected, "expected:\n%s\ngot:\n%s", expected, text)
