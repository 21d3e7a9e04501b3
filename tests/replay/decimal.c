/* Tests the handling of decimal numbers as text. */
#include "decimal.h"

#include "replay_fixture.h"
#include "units.h"

Test(decimal, parses_to_the_nearest_millionth)
{
	static const struct {
		const char *text;
		int64_t millionths;
	} numbers[] = {
		{ "0", 0 },
		{ "-4.25", -4250000 },
		{ "+.5", 500000 },
		{ "7.", 7000000 },
		{ "1e-3", 1000 },
		{ "1.5E+2", 150000000 },
		{ "0.0000005", 1 },
		{ "0.00000049999", 0 },
		{ "-0.0000005", -1 },
		{ "4.2499999999999999999999999", 4250000 },
		{ "0e999999999999999999999", 0 },
		{ "5e-7", 1 },
		{ "9e-8", 0 },
		{ "1e-999999999999999999999", 0 },
		{ "0000000000000000000000001", 1000000 },
		{ "9223372036854.775807", INT64_MAX },
	};

	for (size_t i = 0; i < COUNT_OF(numbers); i++) {
		int64_t millionths;

		cr_assert(decimal_parse(numbers[i].text, strlen(numbers[i].text), &millionths), "%s",
			  numbers[i].text);
		cr_assert_eq(millionths, numbers[i].millionths, "%s", numbers[i].text);
	}
}

Test(decimal, refuses_what_is_no_number_or_too_big)
{
	static const char *const texts[] = {
		"",
		"-",
		".",
		"e3",
		"1e",
		"1e+",
		"1.2.3",
		"1,5",
		" 1",
		"1 ",
		"0x10",
		"nan",
		"inf",
		"--1",
		"4.2V",
		"1e13",
		"9223372036854.7758075",
		"18446744073709551617",
		"1e999999999999999999999",
	};
	int64_t millionths;

	for (size_t i = 0; i < COUNT_OF(texts); i++)
		cr_assert_not(decimal_parse(texts[i], strlen(texts[i]), &millionths), "%s", texts[i]);
}

Test(decimal, formats_with_the_places_needed)
{
	cr_assert_str_eq(decimal_format(0, 6).text, "0");
	cr_assert_str_eq(decimal_format(100 * MICRO, 6).text, "100");
	cr_assert_str_eq(decimal_format(-4250000, 6).text, "-4.25");
	cr_assert_str_eq(decimal_format(9999500, 3).text, "10");
	cr_assert_str_eq(decimal_format(-400, 3).text, "0");
	cr_assert_str_eq(decimal_format(2500000, 0).text, "3");
	cr_assert_str_eq(decimal_format(INT64_MIN, 6).text, "-9223372036854.775808");
}

Test(decimal, reads_back_what_it_writes)
{
	uint64_t seed = 1;

	for (int i = 0; i < 2000; i++) {
		seed = seed * 6364136223846793005U + 1442695040888963407U;
		int64_t value = (int64_t)(seed >> (1 + i % 63)) * (i % 2 ? 1 : -1), back;
		struct decimal text = decimal_format(value, 6);

		cr_assert(decimal_parse(text.text, strlen(text.text), &back) && back == value, "%s",
			  text.text);
	}
}
