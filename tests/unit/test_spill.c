/* Where waiting requests are kept once they outgrow memory. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <string.h>
#include <sys/fsuid.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/util.h"
#include "fs/serve/spill.h"

static void the_file_is_not_charged_to_the_last_callers_group(void **state)
{
	static char stored[5 * MIB], taken[sizeof stored];
	if (geteuid() != 0) {
		print_message("only root can take another group\n");
		skip();
	}
	struct spill spill;
	struct spilled spilled;
	struct stat attributes;
	memset(stored, 'x', sizeof stored);
	spill_init(&spill);
	setfsgid(getegid() + 1);
	assert_int_equal(spill_store(&spill, stored, sizeof stored, &spilled), 0);
	setfsgid(getegid());

	assert_int_equal(fstat(spill.file, &attributes), 0);
	assert_int_equal(attributes.st_gid, getegid());
	assert_int_equal(spill_take(&spill, &spilled, taken), 0);
	assert_memory_equal(taken, stored, sizeof stored);
	spill_finish(&spill);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_file_is_not_charged_to_the_last_callers_group),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
