#include "fs/control/call.h"

#include <errno.h>
#include <stdlib.h>

#include "cache/report.h"
#include "fs/process.h"
#include "fs/tenants.h"
#include "fs/tenants/names.h"

/*
 * A filesystem stacked on the mount passes its users' getxattr calls on, often as root. Such a
 * server's thread has another name, and overlayfs borrows a uid that /proc does not show. A caller
 * outside our pid namespace has pid 0, and gets the rights of its uid and gid alone.
 */
int call_identify(struct call *call)
{
	if (call->pid && !process_is(call->pid, call->caller.uid, CONTROL_CLIENT_NAME))
		return error_set(&call->error, -EPERM,
				 "the mount cannot tell who is calling; name a path in the mount "
				 "itself, not in a filesystem stacked on it");
	gid_t *groups;
	call->caller.group_count = process_groups(call->pid, call->caller.uid, &groups);
	call->caller.groups = groups;
	return 0;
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
	/* The directory that the call came by may be all of the mount that a container has. */
	bool visible = path && fs_may_list(call->fs, call->node, id, &call->caller);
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
