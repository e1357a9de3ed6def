/*
 * The commands' wire format. Both ends are the same program; nothing here is for scripts.
 *
 * A call is getxattr(PATH, "system.fairfs.VERB ARGUMENTS") into a buffer of CONTROL_PAGE bytes,
 * where ARGUMENTS is a JSON object. The value starts with a ticket, in hexadecimal, and goes on
 * with the next part of the answer, which may be empty. While the ticket is not 0, the caller asks
 * for "system.fairfs.more TICKET". The whole answer is a JSON object; one that refuses has "error",
 * a line for people, and "errno".
 *
 * getxattr itself fails with EBUSY when the user has too many calls open, and with ETIME when a
 * ticket was left for too long. Either way the call may be made again.
 */
#pragma once

#include <linux/limits.h>
#include <stdbool.h>

#define CONTROL_PREFIX "system.fairfs."
#define CONTROL_MORE "more"
/* What the calling thread must be named. See call_identify(). */
#define CONTROL_CLIENT_NAME "fairfs"

enum { CONTROL_PAGE = XATTR_SIZE_MAX, CONTROL_TICKET_DIGITS = 16 };

/* Of a preference. The bounds keep one user's numbers from upsetting everyone's plan. */
static inline bool control_weight_valid(double weight)
{
	return weight == 0 || (weight >= 1e-6 && weight <= 1e6);
}
