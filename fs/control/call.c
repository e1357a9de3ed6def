#include "fs/control/call.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "cache/report.h"
#include "fs/tenants.h"
#include "fs/tenants/names.h"
#include "fs/tenants/process.h"

/* The rest of the line of /proc/PID/status that starts with `label`; "" if there is none. */
static const char *status_field(const char *status, const char *label)
{
	const char *line = strstr(status, label);
	return line ? line + strlen(label) : "";
}

static bool speaks_for_itself(const char *status, uid_t uid)
{
	static const char name[] = "Name:\t" CONTROL_CLIENT_NAME "\n";
	const char *ids = status_field(status, "\nUid:");
	unsigned long id = -1UL;
	/* Real, effective, saved, and last the one that filesystems see. */
	for (char *end; *ids == '\t'; ids = end)
		id = strtoul(ids + 1, &end, 10);
	return !strncmp(status, name, strlen(name)) && id == uid;
}

static int take_groups(struct caller *caller, const char *status)
{
	const char *list = status_field(status, "\nGroups:\t");
	gid_t *groups = calloc(strcspn(list, "\n") / 2 + 1, sizeof *groups);
	if (!groups)
		return -ENOMEM;
	for (char *end; *list >= '0' && *list <= '9'; list = end + strspn(end, " "))
		groups[caller->group_count++] = (gid_t)strtoul(list, &end, 10);
	caller->groups = groups;
	return 0;
}

/*
 * A filesystem stacked on the mount passes its users' getxattr calls on, often as root. Such a
 * server's thread has another name, and overlayfs borrows a uid that /proc does not show. A caller
 * outside our pid namespace has pid 0, and gets the rights of its uid and gid alone.
 */
int call_identify(struct call *call)
{
	if (!call->pid)
		return 0;
	char *status = process_read(call->pid, "status");
	int code = status && speaks_for_itself(status, call->caller.uid)
			   ? take_groups(&call->caller, status)
			   : error_set(&call->error, -EPERM,
				       "the mount cannot tell who is calling; name a path in the "
				       "mount itself, not in a filesystem stacked on it");
	free(status);
	return code;
}

void call_finish(struct call *call)
{
	free((void *)call->caller.groups);
	json_decref(call->arguments);
	json_decref(call->answer);
}

int call_require_privilege(struct call *call, const char *action)
{
	if (call->job.privileged)
		return 0;
	return error_set(&call->error, -EPERM, "only root and the user who mounted it may %s",
			 action);
}

static bool has_read(struct cache *cache, const char *name)
{
	struct cache_report report;
	bool found = false;
	if (cache_report(cache, &report))
		return false;
	for (size_t i = 0; i < report.tenant_count && !found; i++)
		found = !strcmp(report.tenants[i].name, name);
	cache_report_finish(&report);
	return found;
}

/* A misspelt name must not make a tenant, which would take a share from the others. */
static int named_tenant(struct call *call, const char *name, struct cache_tenant **tenant)
{
	const struct config *config = fs_config_lock(call->fs);
	bool listed = config_tenant(config, name);
	enum tenant_by by = config->tenant_by;
	fs_config_unlock(call->fs);

	id_t id;
	if (!listed && by != TENANT_BY_CGROUP &&
	    !name_to_id(by == TENANT_BY_GID ? ID_GROUP : ID_USER, name, &id))
		*tenant = tenants_get(fs_tenants(call->fs), id, id, 0);
	else if (listed || has_read(fs_cache(call->fs), name))
		*tenant = cache_tenant_get(fs_cache(call->fs), name);
	else
		return error_set(&call->error, -ESRCH,
				 "there is no tenant \"%s\"; `fairfs status` lists them", name);
	return *tenant ? 0 : -ENOMEM;
}

int call_tenant(struct call *call, struct cache_tenant **tenant)
{
	const char *name = json_string_value(json_object_get(call->arguments, "tenant"));
	if (name) {
		int code = call_require_privilege(call, "act for another tenant");
		return code ? code : named_tenant(call, name, tenant);
	}
	*tenant = tenants_get(fs_tenants(call->fs), call->caller.uid, call->caller.gid, call->pid);
	return *tenant ? 0 : -ENOMEM;
}

json_t *call_file_name(struct call *call, struct file_id id)
{
	char *path = fs_path_of(call->fs, id);
	bool visible = path && fs_may_list(call->fs, id, &call->caller);
	/* A rename in between would have had one name checked and another shown. */
	char *again = visible ? fs_path_of(call->fs, id) : NULL;
	json_t *name = again && !strcmp(path, again) ? json_text(path) : NULL;
	free(path);
	free(again);
	return name;
}

int call_answer(struct call *call, json_t *answer)
{
	call->answer = answer;
	return answer ? 0 : -ENOMEM;
}
