#include "base/escape.h"

#include <locale.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

enum { ESCAPED_BYTE = sizeof "\\xNN" - 1 };

/* The length of the valid UTF-8 character at `text`; 0 if there is none. */
static size_t decode(const char *text, uint32_t *character)
{
	static const uint32_t smallest[] = { 0, 0, 0x80, 0x800, 0x10000 };
	const unsigned char *bytes = (const unsigned char *)text;
	*character = bytes[0];
	if (bytes[0] < 0x80)
		return 1;
	if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
		return 0;
	size_t length = 2 + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);
	uint32_t value = bytes[0] & (0x7f >> length);
	for (size_t i = 1; i < length; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		value = value << 6 | (bytes[i] & 0x3f);
	}
	if (value < smallest[length] || value > 0x10ffff || (value >= 0xd800 && value <= 0xdfff))
		return 0;
	*character = value;
	return length;
}

static bool disturbs_a_line(uint32_t c)
{
	bool control = c < 0x20 || (c >= 0x7f && c < 0xa0);
	bool direction = c == 0x61c || c == 0x200e || c == 0x200f || (c >= 0x202a && c <= 0x202e) ||
			 (c >= 0x2066 && c <= 0x2069);
	return control || direction || c == 0x2028 || c == 0x2029 || c == 0xfeff;
}

/* What stands for one character of the text, or for one byte that is none. */
struct piece {
	char text[ESCAPED_BYTE + 1];
};

static struct piece next_piece(const char **text, bool for_terminal)
{
	struct piece piece = {};
	uint32_t character;
	size_t length = decode(*text, &character);
	if (length && !(for_terminal && disturbs_a_line(character))) {
		memcpy(piece.text, *text, length);
		*text += length;
	} else {
		snprintf(piece.text, sizeof piece.text, "\\x%02x", (unsigned char)*(*text)++);
	}
	return piece;
}

static char *escape_into(char *buffer, size_t size, const char *text, bool for_terminal)
{
	size_t used = 0;
	while (*text) {
		struct piece piece = next_piece(&text, for_terminal);
		size_t length = strlen(piece.text);
		if (used + length >= size)
			break;
		memcpy(buffer + used, piece.text, length);
		used += length;
	}
	if (size)
		buffer[used] = '\0';
	return buffer;
}

char *escape_terminal(char *buffer, size_t size, const char *text)
{
	return escape_into(buffer, size, text, true);
}

void escape_print(FILE *out, const char *text)
{
	while (*text)
		fputs(next_piece(&text, true).text, out);
}

static locale_t utf8_locale;

static void load_utf8_locale(void)
{
	utf8_locale = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
}

static size_t character_width(uint32_t character)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	if (character < 0x80)
		return 1;
	pthread_once(&once, load_utf8_locale);
	locale_t previous = uselocale(utf8_locale);
	int width = wcwidth((wchar_t)character);
	uselocale(previous);
	return width < 0 ? 1 : width;
}

size_t escape_width(const char *safe)
{
	size_t width = 0;
	while (*safe) {
		uint32_t character;
		safe += decode(safe, &character) ?: 1;
		width += character_width(character);
	}
	return width;
}

bool is_utf8(const char *text)
{
	uint32_t character;
	for (size_t length; *text; text += length) {
		length = decode(text, &character);
		if (!length)
			return false;
	}
	return true;
}

char *escape_utf8(const char *text)
{
	if (is_utf8(text))
		return strdup(text);
	size_t size = strlen(text) * ESCAPED_BYTE + 1;
	char *buffer = malloc(size);
	return buffer ? escape_into(buffer, size, text, false) : NULL;
}

bool looks_like_formula(const char *text)
{
	while (*text == '\'')
		text++;
	return *text == '=' || *text == '+' || *text == '-' || *text == '@';
}

/* The reader trims spaces, no-break ones too, and takes "#" for a comment. */
static bool needs_quotes(const char *text)
{
	size_t length = strlen(text);
	return !length || strchr(" #\xc2", text[0]) || strchr(" \xa0", text[length - 1]) ||
	       strpbrk(text, ",;|\t\"\r\n");
}

void escape_csv(FILE *out, const char *text)
{
	bool quoted = needs_quotes(text);
	if (quoted)
		putc('"', out);
	if (looks_like_formula(text))
		putc('\'', out);
	for (; *text; text++) {
		if (*text == '"')
			putc('"', out);
		putc(*text, out);
	}
	if (quoted)
		putc('"', out);
}
