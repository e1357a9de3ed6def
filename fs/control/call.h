/* One command, as the daemon sees it, and the verbs that serve it. */
#pragma once

#include "backing/backing.h"
#include "base/error.h"
#include "fs/control/channel.h"
#include "fs/control/json.h"
#include "fs/fs.h"

struct recorders;

struct call {
	struct job job;
	struct fs *fs;
	struct recorders *recorders;
	uint64_t node;
	pid_t pid;
	struct caller caller;

	json_t *arguments;
	json_t *answer;
	struct error error; /* why it failed, where the errno does not say enough */
};

/* Checks that the caller speaks for itself, and finds its groups, which call_finish() frees. */
int call_identify(struct call *call);
void call_finish(struct call *call);

/* -EPERM unless the caller is root or the mounter. `action` completes "may ...". */
int call_require_privilege(struct call *call, const char *action);
/* A reference to the caller's tenant, or to the one that a privileged caller names. */
int call_tenant(struct call *call, struct cache_tenant **tenant);
/* The file's name as JSON, or NULL if it has none that the caller could list. */
json_t *call_file_name(struct call *call, struct file_id id);
/* Takes the answer over. -ENOMEM for NULL. */
int call_answer(struct call *call, json_t *answer);

/* Each returns 0, having set any answer, or a negative errno. */
int serve_status(struct call *call);
int serve_hot_files(struct call *call);
int serve_why(struct call *call);
int serve_warm(struct call *call);
int serve_pin(struct call *call);
int serve_unpin(struct call *call);
int serve_drop(struct call *call);
int serve_prefer(struct call *call);
int serve_record_start(struct call *call);
int serve_record_take(struct call *call);
int serve_record_stop(struct call *call);
