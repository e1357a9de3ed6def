#include "fs/control/control.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/control/call.h"
#include "fs/control/listener.h"
#include "fs/control/metrics.h"
#include "fs/control/recorders.h"

static const struct channel_options channel_options = { .hold = 0.2, .grace = 5 };

struct control {
	struct fs *fs;
	struct channel *channel;
	struct listener *listener;
	struct recorders *recorders;
};

/* That it is answered at all says that the path is in a mount. */
static int serve_hello(struct call *call)
{
	return 0;
}

static int serve_reload(struct call *call)
{
	int code = call_require_privilege(call, "reload the mount");
	return code ? code : fs_reload(call->fs, &call->error);
}

static const struct verb {
	const char *name;
	int (*serve)(struct call *call);
	enum lane lane;
	bool paced;
} verbs[] = {
	{ "hello", serve_hello, LANE_MEMORY, .paced = false },
	{ "status", serve_status, LANE_MEMORY, .paced = true },
	{ "reload", serve_reload, LANE_MEMORY, .paced = false },
	{ "hot", serve_hot_files, LANE_STORAGE, .paced = true },
	{ "why", serve_why, LANE_STORAGE, .paced = false },
	{ "warm", serve_warm, LANE_STORAGE, .paced = false },
	{ "pin", serve_pin, LANE_STORAGE, .paced = false },
	{ "unpin", serve_unpin, LANE_STORAGE, .paced = false },
	{ "drop", serve_drop, LANE_STORAGE, .paced = false },
	{ "prefer", serve_prefer, LANE_STORAGE, .paced = false },
	{ "record-start", serve_record_start, LANE_MEMORY, .paced = false },
	{ "record-take", serve_record_take, LANE_STORAGE, .paced = false },
	{ "record-stop", serve_record_stop, LANE_MEMORY, .paced = false },
};

struct command {
	struct call call;
	const struct verb *verb;
	char arguments[XATTR_NAME_MAX + 1];
};

static json_t *refusal(const struct call *call, int code)
{
	const char *reason = *call->error.text ? call->error.text : strerror(-code);
	return json_pack("{s:o, s:i}", "error", json_text(reason), "errno", -code);
}

static char *run_command(struct job *job)
{
	struct command *command = container_of(job, struct command, call.job);
	struct call *call = &command->call;
	call->arguments = json_loads(command->arguments, 0, NULL);
	int code = json_is_object(call->arguments) ? call_identify(call) : -EPROTO;
	if (!code)
		code = command->verb->serve(call);
	if (!code && !call->answer)
		return strdup("{}");
	json_auto_t *answer = code ? refusal(call, code) : json_incref(call->answer);
	return json_dumps(answer, JSON_COMPACT);
}

static void destroy_command(struct job *job)
{
	struct command *command = container_of(job, struct command, call.job);
	fs_node_put(command->call.fs, command->call.node);
	call_finish(&command->call);
	free(command);
}

static bool is_privileged(const struct control *control, uid_t uid)
{
	return uid == 0 || uid == fs_mounter(control->fs);
}

static int submit(struct control *control, const struct control_request *request,
		  const struct verb *verb, const char *arguments)
{
	struct command *command = calloc(1, sizeof *command);
	if (!command)
		return -ENOMEM;
	command->verb = verb;
	snprintf(command->arguments, sizeof command->arguments, "%s", arguments);
	command->call = (struct call){
		.job = { .run = run_command,
			 .destroy = destroy_command,
			 .lane = verb->lane,
			 .paced = verb->paced,
			 .privileged = is_privileged(control, request->uid) },
		.fs = control->fs,
		.recorders = control->recorders,
		.node = request->node,
		.pid = request->pid,
		.caller = { .uid = request->uid, .gid = request->gid },
	};
	fs_node_retain(control->fs, request->node);
	channel_submit(control->channel, request, &command->call.job);
	return 0;
}

static int route(struct control *control, const struct control_request *request)
{
	/* The kernel keeps other users out of a private mount, but not away from these names. */
	if (fs_mounter(control->fs) != 0 && !is_privileged(control, request->uid))
		return -EACCES;
	if (request->size < CONTROL_PAGE)
		return -ERANGE;

	char line[XATTR_NAME_MAX + 1], *arguments = line;
	snprintf(line, sizeof line, "%s", request->name + strlen(CONTROL_PREFIX));
	const char *name = strsep(&arguments, " ");
	if (arguments && !strcmp(name, CONTROL_MORE)) {
		channel_collect(control->channel, request, strtoull(arguments, NULL, 16));
		return 0;
	}
	for (size_t i = 0; arguments && i < ARRAY_SIZE(verbs); i++)
		if (!strcmp(name, verbs[i].name))
			return submit(control, request, &verbs[i], arguments);
	return -EPROTO;
}

void control_serve(struct control *control, const struct control_request *request)
{
	int code = route(control, request);
	if (code)
		request->reply(request->context, NULL, code);
}

static char *render_metrics(void *fs)
{
	return metrics_render(fs);
}

int control_start(struct fs *fs, const struct config *config, struct control **started,
		  struct error *error)
{
	struct control *control = calloc(1, sizeof *control);
	if (!control)
		return error_set(error, -ENOMEM, "out of memory");
	/* Otherwise the first object seeds it, on whichever threads get there together. */
	json_object_seed(0);
	control->fs = fs;
	control->recorders = recorders_create(&system_clock);
	control->listener = listener_create(render_metrics, fs);
	int code = control->recorders && control->listener
			   ? channel_create(&channel_options, &control->channel)
			   : -ENOMEM;
	if (code)
		error_set(error, code, "cannot start the control channel: %s", strerror(-code));
	else
		code = control_configure(control, config, error);
	if (code)
		control_stop(control);
	else
		*started = control;
	return code;
}

void control_stop(struct control *control)
{
	if (!control)
		return;
	channel_destroy(control->channel);
	listener_destroy(control->listener);
	recorders_destroy(control->recorders);
	free(control);
}

int control_configure(struct control *control, const struct config *config, struct error *error)
{
	return listener_move(control->listener, config->metrics_listen, error);
}

void control_note_read(struct control *control, uid_t uid, struct cache_tenant *tenant,
		       struct file_id file, uint64_t offset, size_t length)
{
	if (recorders_active(control->recorders) && length)
		recorders_note(control->recorders, uid,
			       &(struct read_event){ 0, tenant, file, offset, length });
}

bool control_records(struct control *control, uid_t uid)
{
	return recorders_active(control->recorders) && recorders_watch(control->recorders, uid);
}
