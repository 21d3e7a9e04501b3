/* Parses and formats decimal numbers with integer arithmetic, so that "4.25" is exactly 4250000. */
#include "decimal.h"

#include "units.h"

#define PLACES 6
#define EXPONENT_MAX 100000 /* with a larger exponent, every number is zero or too large */

static bool is_digit(char c)
{
	return c >= '0' && c <= '9';
}

/* Skips a sign if there is one. Returns true if it was a minus. */
static bool take_minus(const char **at, const char *end)
{
	return *at < end && (**at == '-' || **at == '+') && *(*at)++ == '-';
}

static bool parse_exponent(const char *at, const char *end, int64_t *exponent)
{
	*exponent = 0;
	if (at == end)
		return true;
	if (*at != 'e' && *at != 'E')
		return false;
	at++;
	bool negative = take_minus(&at, end);
	if (at == end)
		return false;
	for (; at < end; at++) {
		if (!is_digit(*at))
			return false;
		*exponent = min64(*exponent * 10 + (*at - '0'), EXPONENT_MAX);
	}
	if (negative)
		*exponent = -*exponent;
	return true;
}

/*
 * Reads the first `count` digits as an integer, skipping the decimal point. Missing digits count as zeros,
 * and the next digit rounds the result. Returns false on overflow.
 */
static bool leading_digits(const char *at, const char *end, int64_t count, int64_t *value)
{
	*value = 0;
	for (; count >= 0 && (at < end || *value != 0); count--) {
		if (at < end && *at == '.')
			at++;
		int digit = at < end ? *at++ - '0' : 0;
		if (count == 0)
			return !__builtin_add_overflow(*value, digit >= 5 ? 1 : 0, value);
		if (__builtin_mul_overflow(*value, 10, value) || __builtin_add_overflow(*value, digit, value))
			return false;
	}
	return true;
}

bool decimal_parse(const char *text, size_t length, int64_t *millionths)
{
	const char *end = text + length;
	bool negative = take_minus(&text, end);
	const char *at = text;

	while (at < end && is_digit(*at))
		at++;
	int64_t whole_digits = at - text;
	bool has_point = at < end && *at == '.';
	for (at += has_point; at < end && is_digit(*at);)
		at++;

	int64_t exponent, value;
	if (at - text == has_point || !parse_exponent(at, end, &exponent) ||
	    !leading_digits(text, at, whole_digits + exponent + PLACES, &value))
		return false;
	*millionths = negative ? -value : value;
	return true;
}

static char *put_whole(char *at, uint64_t whole)
{
	char *end = at + 1;

	for (uint64_t rest = whole; rest >= 10; rest /= 10)
		end++;
	for (char *digit = end; digit > at; whole /= 10)
		*--digit = (char)('0' + whole % 10);
	return end;
}

/* This avoids printf(), which would take most of the time of `bmsd replay --samples`. */
char *decimal_put(char *at, int64_t millionths, int max_places)
{
	static const uint32_t steps[PLACES] = { 1000000, 100000, 10000, 1000, 100, 10 };
	uint64_t size = millionths < 0 ? -(uint64_t)millionths : (uint64_t)millionths;

	if (max_places < PLACES) {
		const uint32_t step = steps[max64(max_places, 0)];

		size = (size + step / 2) / step * step;
	}
	if (millionths < 0 && size)
		*at++ = '-';
	at = put_whole(at, size / MICRO);

	uint32_t fraction = (uint32_t)(size % MICRO);
	if (fraction)
		*at++ = '.';
	for (; fraction; fraction = fraction % 100000 * 10)
		*at++ = (char)('0' + fraction / 100000);
	return at;
}

struct decimal decimal_format(int64_t millionths, int max_places)
{
	struct decimal result;

	*decimal_put(result.text, millionths, max_places) = '\0';
	return result;
}
