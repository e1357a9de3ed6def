#include "base/notation.h"

#include <string.h>

#include "base/util.h"

enum { MOST_GROUPS = 8, THOUSAND_DIGITS = 3 };

/* Runs of digits, the marks between them, and what follows. Every kind of space is a ' '. */
struct numeral {
	struct {
		char mark; /* before it */
		const char *digits;
		size_t length;
	} groups[MOST_GROUPS];
	size_t count;
	const char *rest;
};

static size_t count_digits(const char *text)
{
	size_t count = 0;
	while (text[count] >= '0' && text[count] <= '9')
		count++;
	return count;
}

static size_t mark_length(const char *text)
{
	static const char *const wide[] = { "\u00a0", "\u202f", "\u2009", "\u2019" };
	if (!(*text & 0x80))
		return *text && strchr(".,' ", *text);
	for (size_t i = 0; i < ARRAY_SIZE(wide); i++)
		if (!strncmp(text, wide[i], strlen(wide[i])))
			return strlen(wide[i]);
	return 0;
}

static void split(const char *text, struct numeral *numeral)
{
	size_t skip = 0;
	for (numeral->count = 0; numeral->count < MOST_GROUPS; numeral->count++) {
		size_t length = count_digits(text + skip);
		if (!length)
			break;
		numeral->groups[numeral->count].mark = *text == '.' || *text == ',' ? *text : ' ';
		numeral->groups[numeral->count].digits = text + skip;
		numeral->groups[numeral->count].length = length;
		text += skip + length;
		skip = mark_length(text);
	}
	numeral->rest = text;
}

/* Whether the first `count` groups are one whole number. */
static bool are_thousands(const struct numeral *numeral, size_t count)
{
	if (count > 1 &&
	    (numeral->groups[0].length > THOUSAND_DIGITS || numeral->groups[0].digits[0] == '0'))
		return false;
	for (size_t i = 1; i < count; i++)
		if (numeral->groups[i].length != THOUSAND_DIGITS ||
		    numeral->groups[i].mark != numeral->groups[1].mark)
			return false;
	return true;
}

static bool ends_in_fraction(const struct numeral *numeral)
{
	size_t last = numeral->count - 1;
	char mark = numeral->groups[last].mark;
	return mark != ' ' && are_thousands(numeral, last) &&
	       (last == 1 || numeral->groups[1].mark != mark);
}

static const char *join(const struct numeral *numeral, bool fraction, char *buffer)
{
	char *end = buffer;
	for (size_t i = 0; i < numeral->count; i++) {
		if (fraction && i == numeral->count - 1)
			*end++ = '.';
		end = mempcpy(end, numeral->groups[i].digits, numeral->groups[i].length);
	}
	memcpy(end, numeral->rest, strlen(numeral->rest) + 1);
	return buffer;
}

/* Of 4.096 bytes only one reading is possible, but 4.000 may be a 4 with three decimals. */
static bool must_be_whole(const struct numeral *numeral, bool counts_bytes)
{
	return counts_bytes && !*numeral->rest &&
	       (numeral->groups[1].mark == ',' ||
		strncmp(numeral->groups[1].digits, "000", THOUSAND_DIGITS) != 0);
}

enum notation_result notation_normalise(struct notation *notation, const char **text,
					bool counts_bytes, char buffer[NOTATION_LONGEST])
{
	if (!(*text)[count_digits(*text)] || strlen(*text) >= NOTATION_LONGEST)
		return NOTATION_OK;
	struct numeral numeral;
	split(*text + strspn(*text, " "), &numeral);
	if (numeral.count < 2)
		return NOTATION_OK;

	char mark = numeral.groups[numeral.count - 1].mark;
	bool whole = are_thousands(&numeral, numeral.count), fraction = ends_in_fraction(&numeral);
	if (whole && fraction) {
		if (notation->decimal_mark)
			fraction = mark == notation->decimal_mark;
		else if (must_be_whole(&numeral, counts_bytes))
			fraction = false;
		else if (mark == ',' || (counts_bytes && !*numeral.rest))
			return NOTATION_AMBIGUOUS;
	} else if (!whole && !fraction) {
		return NOTATION_OK;
	}

	if (mark != ' ') {
		char decimal_mark = (mark == '.') == fraction ? '.' : ',';
		if (notation->decimal_mark && notation->decimal_mark != decimal_mark)
			return NOTATION_MIXED;
		notation->decimal_mark = decimal_mark;
	}
	if (numeral.count > 2 || mark != '.' || !fraction)
		*text = join(&numeral, fraction, buffer);
	return NOTATION_OK;
}
