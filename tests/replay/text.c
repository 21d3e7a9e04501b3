/* Tests the reading of text files in their various encodings. */
#include "text.h"

#include <stdlib.h>

#include "replay_fixture.h"

TestSuite(text, .init = enter_scratch, .fini = remove_scratch);

#define BYTES(literal) literal, sizeof(literal) - 1

static char decoded[200000];

/* NULL if the stream reports an error. */
static const char *decode(const char *bytes, size_t size)
{
	struct error error;

	write_bytes("text", bytes, size);
	FILE *file = text_open("text", &error);
	cr_assert_not_null(file, "%s", error.text);
	decoded[fread(decoded, 1, sizeof decoded - 1, file)] = '\0';
	bool failed = ferror(file);
	fclose(file);
	return failed ? NULL : decoded;
}

Test(text, every_encoding_gives_utf8)
{
	cr_assert_str_eq(decode(BYTES("")), "");
	cr_assert_str_eq(decode(BYTES("x")), "x");
	cr_assert_str_eq(decode(BYTES("\xef\xbb\xbfx°")), "x°");
	cr_assert_str_eq(decode(BYTES("\xff\xfex\0\xb0\0")), "x°");
	cr_assert_str_eq(decode(BYTES("\xfe\xff\0x\0\xb0")), "x°");
	cr_assert_str_eq(decode(BYTES("x\0\xb0\0")), "x°");
	cr_assert_str_eq(decode(BYTES("\0x\0\xb0")), "x°");
}

Test(text, characters_survive_the_ends_of_buffers)
{
	static char bytes[2 + 4 * 20000] = "\xff\xfe";
	static const char battery[] = { '\x3d', '\xd8', '\x0b', '\xdd' };

	for (size_t at = 2; at < sizeof bytes; at += 4)
		memcpy(bytes + at, battery, 4);
	cr_assert_eq(strlen(decode(bytes, sizeof bytes)), sizeof bytes - 2);
	for (const char *at = decoded; *at; at += 4)
		if (memcmp(at, "🔋", 4) != 0)
			cr_assert_fail("wrong at byte %d", (int)(at - decoded));
}

Test(text, damaged_utf16_is_an_error)
{
	cr_assert_null(decode(BYTES("\xff\xfex\0y")));
	cr_assert_null(decode(BYTES("\xff\xfex\0\x0b\xddy\0")));
}

Test(text, names_what_it_cannot_open)
{
	struct error error;

	cr_assert_null(text_open(".", &error));
	assert_has(error.text, "directory");
	cr_assert_null(text_open("gone\033[2J", &error));
	assert_has(error.text, "gone?[2J");
}

Test(text, printable_text_is_whole_and_harmless)
{
	char out[8];

	text_printable(out, sizeof out, BYTES("a\0\033\xc2\x9b\xff\xc3"));
	cr_assert_str_eq(out, "a?????");
	text_printable(out, sizeof out, BYTES("\xc0\xaf\xed\xa0\x80"));
	cr_assert_str_eq(out, "?????");
	text_printable(out, sizeof out, BYTES("°°°°"));
	cr_assert_str_eq(out, "°°°");
}
