/* The directory backing, through its table of operations. Tests of identity need root. */
#include <errno.h>
#include <ftw.h>
#include <limits.h>
#include <pthread.h>
#include <semaphore.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <unistd.h>

#include <cmocka.h>

#include "backing/dir/store.h"

enum { MOST_KEPT = 64, PAGE = 4096 };

/* The working directory is the scratch directory, and "source" in it is the source. */
static char scratch[PATH_MAX];
static struct backing *backing;
static const struct backing_ops *ops;
static struct backing_node *kept[MOST_KEPT];
static size_t kept_count;

static struct caller self;
static const gid_t team = 61100;
static const struct caller alice = { 61001, 61001, &team, 1, 027 };
static const struct caller bob = { .uid = 61002, .gid = 61002 };

#define assert_ok(call) assert_int_equal(call, 0)

static int open_backing(bool no_io_uring)
{
	struct error error;
	self = (struct caller){ geteuid(), getegid(), .umask = 022 };
	strcpy(scratch, "/var/tmp/fairfs-dir.XXXXXX");
	umask(0);
	if (!mkdtemp(scratch) || chdir(scratch) < 0 || mkdir("source", 0777) < 0 ||
	    backing_open("source", &(struct backing_options){ .no_io_uring = no_io_uring },
			 &backing, &error) < 0)
		return -1;
	ops = backing->ops;
	return 0;
}

static int set_up(void **state)
{
	return open_backing(false);
}

/* As under a seccomp filter that knows neither io_uring nor openat2. */
static int set_up_confined(void **state)
{
	int result = open_backing(true);
	if (result == 0)
		store_of(backing->root)->has_openat2 = false;
	return result;
}

static int remove_one(const char *path, const struct stat *attributes, int type, struct FTW *walk)
{
	return remove(path);
}

static int tear_down(void **state)
{
	while (kept_count > 0)
		ops->put(kept[--kept_count]);
	ops->destroy(backing);
	return nftw(scratch, remove_one, 8, FTW_DEPTH | FTW_PHYS);
}

static void need_root(void)
{
	if (geteuid() != 0) {
		print_message("only root can act as other users\n");
		skip();
	}
}

static void put_file(const char *path, const void *data, size_t size, mode_t mode)
{
	int descriptor = open(path, O_WRONLY | O_CREAT | O_TRUNC, mode);
	assert_int_equal(write(descriptor, data, size), size);
	assert_ok(fchmod(descriptor, mode));
	close(descriptor);
}

static struct backing_node *keep(struct backing_node *node)
{
	return kept[kept_count++] = node;
}

static struct backing_node *find(struct backing_node *parent, const char *name)
{
	struct backing_entry entry;
	assert_ok(ops->lookup(parent, &self, name, &entry));
	return keep(entry.node);
}

static struct backing_node *make_file(const char *name, mode_t mode)
{
	char path[PATH_MAX];
	snprintf(path, sizeof path, "source/%s", name);
	put_file(path, "data", 4, mode);
	return find(backing->root, name);
}

static struct backing_file *must_open(struct backing_node *node, const struct caller *caller,
				      int flags)
{
	struct backing_file *file;
	struct stat attributes;
	assert_ok(ops->open(node, caller, flags, &file, &attributes));
	return file;
}

static int try_open(struct backing_node *node, const struct caller *caller, int flags)
{
	struct backing_file *file;
	struct stat attributes;
	int result = ops->open(node, caller, flags, &file, &attributes);
	if (result == 0)
		backing_file_put(file);
	return result;
}

static struct stat stat_of(const char *path)
{
	struct stat attributes;
	assert_ok(lstat(path, &attributes));
	return attributes;
}

static void what_is_made_belongs_to_the_caller(void **state)
{
	need_root();
	struct backing_entry entry;
	struct backing_file *file;
	assert_ok(ops->create(backing->root, &alice, "new", O_WRONLY, 0666, &entry, &file));
	keep(entry.node);
	backing_file_put(file);
	assert_int_equal(stat_of("source/new").st_uid, alice.uid);
	assert_int_equal(stat_of("source/new").st_gid, alice.gid);
	assert_int_equal(stat_of("source/new").st_mode, S_IFREG | 0640);
	assert_int_equal(ops->create(backing->root, &bob, "new", O_RDONLY, 0, &entry, &file),
			 -EACCES);

	assert_ok(mkdir("afterwards", 0777));
	assert_int_equal(stat_of("afterwards").st_uid, 0);
	assert_int_equal(stat_of("afterwards").st_gid, self.gid);
	assert_int_equal(stat_of("afterwards").st_mode, S_IFDIR | 0777);
}

static void a_caller_has_their_groups_and_no_capability(void **state)
{
	need_root();
	struct backing_node *node = make_file("file", 0660);
	assert_ok(chown("source/file", 0, team));
	assert_ok(try_open(node, &alice, O_RDWR));
	assert_int_equal(try_open(node, &bob, O_RDONLY), -EACCES);
	assert_int_equal(ops->access(node, &bob, R_OK), -EACCES);
	assert_int_equal(ops->setxattr(node, &alice, "trusted.x", "1", 1, 0, NULL), -EPERM);
	assert_ok(ops->setxattr(node, &self, "trusted.x", "1", 1, 0, NULL));
	assert_int_equal(try_open(node, &(struct caller){ .uid = -1 }, O_RDONLY), -EACCES);
}

static void a_program_needs_only_the_right_to_run_it(void **state)
{
	need_root();
	struct backing_node *program = make_file("program", 0711), *text = make_file("text", 0744);
	assert_ok(try_open(program, &bob, BACKING_OPEN_EXECUTE));
	assert_int_equal(try_open(program, &bob, O_RDONLY), -EACCES);
	assert_int_equal(try_open(text, &bob, BACKING_OPEN_EXECUTE), -EACCES);
}

static void anothers_write_or_truncation_clears_setuid(void **state)
{
	need_root();
	struct backing_node *node = make_file("file", 04777);
	struct backing_file *file = must_open(node, &bob, O_WRONLY);
	struct backing_change change = { 0 };
	assert_int_equal(ops->write(file, &bob, &(struct backing_write){ .data = "x", .length = 1 },
				    &change),
			 1);
	assert_int_equal(change.after.st_mode, S_IFREG | 0777);

	assert_ok(chmod("source/file", 04777));
	struct stat values = { .st_mode = 0777, .st_size = 1, .st_mtim.tv_nsec = UTIME_NOW };
	assert_ok(ops->setattr(node, file, &bob, &values,
			       BACKING_SET_SIZE | BACKING_SET_MODE | BACKING_SET_MTIME, &change));
	assert_int_equal(change.after.st_mode, S_IFREG | 0777);
	assert_int_equal(ops->setattr(node, file, &bob, &values, BACKING_SET_MODE, &change),
			 -EPERM);
	backing_file_put(file);
}

static void a_working_directory_works_below_a_closed_one(void **state)
{
	need_root();
	struct backing_entry entry;
	assert_ok(mkdir("source/closed", 0700));
	assert_ok(mkdir("source/closed/open", 0777));
	struct backing_node *closed = find(backing->root, "closed"), *inner = find(closed, "open");
	assert_int_equal(ops->lookup(closed, &bob, "open", &entry), -EACCES);
	assert_ok(ops->mkdir(inner, &bob, "mine", 0755, &entry));
	keep(entry.node);
	assert_int_equal(entry.attributes.st_uid, bob.uid);
}

static void a_symbolic_link_never_leads_outside(void **state)
{
	struct backing_entry entry;
	assert_ok(mkdir("source/dir", 0777));
	put_file("source/dir/file", "data", 4, 0666);
	struct backing_node *dir = find(backing->root, "dir"), *file = find(dir, "file");

	/* The very same files, so that only the walk can tell. */
	assert_ok(rename("source/dir", "outside"));
	assert_ok(symlink("../outside", "source/dir"));
	assert_int_equal(try_open(file, &self, O_RDONLY), -ESTALE);
	assert_int_equal(try_open(file, &self, O_WRONLY | O_TRUNC), -ESTALE);
	assert_int_equal(ops->lookup(dir, &self, "file", &entry), -ESTALE);
	assert_int_equal(ops->unlink(dir, &self, "file", NULL), -ESTALE);
	assert_int_equal(ops->lookup(backing->root, &self, "..", &entry), -EINVAL);

	struct backing_node *link = find(backing->root, "dir");
	struct backing_change change = { 0 };
	assert_int_equal(ops->lookup(link, &self, "file", &entry), -ENOTDIR);
	ops->setattr(link, NULL, &self, &(struct stat){ .st_mode = 0 }, BACKING_SET_MODE, &change);
	assert_int_equal(stat_of("outside").st_mode, S_IFDIR | 0777);
	assert_int_equal(stat_of("outside/file").st_size, 4);
}

static void a_new_file_under_an_old_name_is_another_node(void **state)
{
	struct backing_node *old = make_file("file", 0644);
	assert_ok(unlink("source/file"));
	put_file("source/file", "next", 4, 0644);
	assert_int_equal(try_open(old, &self, O_WRONLY | O_TRUNC), -ESTALE);
	assert_int_equal(stat_of("source/file").st_size, 4);
	assert_false(backing_id_equal(old->id, find(backing->root, "file")->id));
}

/* Looked up when its ctime can be trusted, so that the shortcuts know it. */
static struct backing_node *find_settled(struct backing_node *parent, const char *name)
{
	struct backing_node *node = find(parent, name);
	while (dir_node_of(node)->volume == VOLUME_LOCAL && !dir_node_of(node)->stamp) {
		usleep(10000);
		ops->put(kept[--kept_count]);
		node = find(parent, name);
	}
	return node;
}

static void a_known_file_is_not_taken_for_its_successor(void **state)
{
	struct stat attributes;
	make_file("file", 0644);
	struct backing_node *old = find_settled(backing->root, "file");
	assert_ptr_equal(find(backing->root, "file"), old);
	assert_ok(unlink("source/file"));
	put_file("source/file", "next", 4, 0644); /* most filesystems reuse the number */
	usleep(100000);
	assert_int_equal(try_open(old, &self, O_RDONLY), -ESTALE);
	assert_int_equal(ops->getattr(old, NULL, &self, &attributes), -ESTALE);
	assert_false(backing_id_equal(old->id, find(backing->root, "file")->id));
}

static void a_fifo_that_took_a_files_name_is_not_opened(void **state)
{
	make_file("file", 0644);
	struct backing_node *old = find_settled(backing->root, "file");
	assert_ok(unlink("source/file"));
	assert_ok(mkfifo("source/file", 0666));
	int watch = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
	assert_true(inotify_add_watch(watch, "source/file", IN_OPEN) >= 0);
	assert_int_equal(try_open(old, &self, O_RDONLY), -ESTALE);
	struct inotify_event event;
	assert_int_equal(read(watch, &event, sizeof event), -1);
	close(watch);
}

static void a_known_file_is_judged_anew_for_each_caller(void **state)
{
	need_root();
	struct backing_entry entry;
	assert_ok(mkdir("source/dir", 0750));
	put_file("source/dir/file", "data", 4, 0640);
	assert_ok(chown("source/dir", 0, team));
	assert_ok(chown("source/dir/file", 0, team));
	struct backing_node *dir = find_settled(backing->root, "dir"),
			    *file = find_settled(dir, "file");
	struct backing_node *of_root = make_file("root's", 0640);

	gid_t many[100];
	for (size_t i = 0; i < ARRAY_SIZE(many); i++)
		many[i] = team - ARRAY_SIZE(many) + 1 + i;
	const struct caller callers[] = {
		alice,
		{ .uid = bob.uid, .gid = team },
		{ bob.uid, bob.gid, many, ARRAY_SIZE(many), 0 },
		/* These are not of the team. */
		bob,
		{ .uid = alice.uid, .gid = alice.gid },
		{ bob.uid, bob.gid, many, ARRAY_SIZE(many) - 1, 0 },
	};
	for (size_t before = 0; before < ARRAY_SIZE(callers); before++) {
		for (size_t i = 0; i < ARRAY_SIZE(callers); i++) {
			int expected = i < 3 ? 0 : -EACCES;
			try_open(file, &callers[before], O_RDONLY);
			assert_int_equal(try_open(file, &callers[i], O_RDONLY), expected);
			assert_int_equal(try_open(of_root, &callers[i], O_RDONLY), -EACCES);
			assert_int_equal(ops->lookup(dir, &callers[i], "none", &entry),
					 expected ?: -ENOENT);
			assert_int_equal(ops->lookup(dir, &callers[i], "file", &entry), expected);
			if (expected == 0)
				ops->put(entry.node);
		}
	}
	assert_ok(chmod("source/dir/file", 0600));
	assert_int_equal(try_open(file, &alice, O_RDONLY), -EACCES);
}

static void *make_as_self(void *entry)
{
	ops->mkdir(backing->root, &self, "by-thread", 0755, entry);
	return NULL;
}

static void a_readers_groups_do_not_pass_to_the_next_caller(void **state)
{
	need_root();
	struct backing_entry entry, by_thread = { 0 };
	pthread_t thread;
	assert_ok(try_open(make_file("file", 0644), &alice, O_RDONLY));
	assert_ok(pthread_create(&thread, NULL, make_as_self, &by_thread));
	assert_ok(pthread_join(thread, NULL));
	assert_ok(ops->mkdir(backing->root, &self, "by-self", 0755, &entry));
	keep(entry.node);
	assert_non_null(by_thread.node);
	keep(by_thread.node);
	assert_int_equal(entry.attributes.st_uid, self.uid);
	assert_int_equal(entry.attributes.st_gid, self.gid);
	assert_int_equal(by_thread.attributes.st_gid, self.gid);
}

static void nodes_follow_renames_and_links(void **state)
{
	struct backing_node *root = backing->root, *other = make_file("other", 0644);
	struct backing_change moved = { 0 }, replaced = { 0 };
	assert_ok(mkdir("source/a", 0777));
	put_file("source/a/file", "data", 4, 0644);
	struct backing_node *dir = find(root, "a"), *file = find(dir, "file");
	assert_ok(ops->rename(root, &self, "a", root, "b", 0, &moved, &replaced));
	assert_true(backing_id_equal(moved.id, dir->id) && !replaced.has_before);
	assert_ok(ops->rename(root, &self, "other", dir, "file", RENAME_EXCHANGE, NULL, NULL));
	assert_ok(try_open(file, &self, O_RDONLY));
	assert_ok(try_open(other, &self, O_RDONLY));

	assert_ok(ops->link(file, &self, dir, "second", &moved));
	assert_ok(ops->rename(root, &self, "other", dir, "second", 0, NULL, NULL));
	assert_ok(ops->unlink(dir, &self, "second", &replaced));
	assert_int_equal(replaced.after.st_nlink, 1);
	assert_ok(try_open(file, &self, O_RDONLY));
}

static void an_open_file_outlives_its_name_and_directory(void **state)
{
	struct backing_change change = { 0 };
	assert_ok(mkdir("source/dir", 0777));
	put_file("source/dir/file", "data", 4, 0644);
	struct backing_node *dir = find(backing->root, "dir"), *node = find(dir, "file");
	struct backing_file *file = must_open(node, &self, O_RDONLY);
	assert_ok(ops->unlink(dir, &self, "file", &change));
	assert_true(change.has_after && change.after.st_nlink == 0);
	assert_ok(ops->rmdir(backing->root, &self, "dir"));
	assert_ok(ops->setattr(node, NULL, &self, &(struct stat){ .st_mode = 0600 },
			       BACKING_SET_MODE, &change));
	assert_ok(try_open(node, &self, O_RDONLY));
	backing_file_put(file);
	assert_int_equal(try_open(node, &self, O_RDONLY), -ESTALE);
}

static void only_a_close_with_nothing_to_do_is_at_once(void **state)
{
	struct backing_node *node = make_file("file", 0644);
	struct backing_file *reader = must_open(node, &self, O_RDONLY),
			    *writer = must_open(node, &self, O_RDWR);
	assert_int_equal(ops->closes_at_once(reader), dir_node_of(node)->volume == VOLUME_LOCAL);
	assert_false(ops->closes_at_once(writer));
	assert_ok(unlink("source/file"));
	assert_false(ops->closes_at_once(reader));
	backing_file_put(reader);
	backing_file_put(writer);
}

static void *rename_to_and_fro(void *stop)
{
	while (!*(atomic_bool *)stop) {
		ops->rename(backing->root, &self, "a", backing->root, "b", 0, NULL, NULL);
		ops->rename(backing->root, &self, "b", backing->root, "a", 0, NULL, NULL);
		usleep(50);
	}
	return NULL;
}

static void a_rename_above_a_file_does_not_fail_its_open(void **state)
{
	assert_ok(mkdir("source/a", 0777));
	put_file("source/a/file", "data", 4, 0644);
	struct backing_node *file = find(find(backing->root, "a"), "file");
	pthread_t renamer;
	atomic_bool stop = false;
	int failures = 0;
	assert_ok(pthread_create(&renamer, NULL, rename_to_and_fro, &stop));
	for (int i = 0; i < 5000; i++)
		failures += try_open(file, &self, O_RDONLY) != 0;
	stop = true;
	pthread_join(renamer, NULL);
	assert_int_equal(failures, 0);
}

static void a_tree_may_be_deeper_than_a_path(void **state)
{
	enum { DEPTH = 40 };
	char name[NAME_MAX + 1] = { 0 };
	memset(name, 'd', NAME_MAX);
	struct backing_node *levels[DEPTH + 1] = { backing->root };
	for (int i = 0; i < DEPTH; i++) {
		struct backing_entry entry;
		assert_ok(ops->mkdir(levels[i], &self, name, 0755, &entry));
		levels[i + 1] = keep(entry.node);
	}
	for (int i = DEPTH; i-- > 0;)
		assert_ok(ops->rmdir(levels[i], &self, name));
}

enum { NAMES = 1000 };

struct batch {
	int room, seen[NAMES];
	uint64_t position;
};

static bool take_name(void *context, const struct backing_name *name)
{
	struct batch *batch = context;
	if (batch->room == 0)
		return false;
	batch->room--;
	batch->position = name->next;
	assert_int_equal(name->entry == NULL, name->name[0] == '.');
	if (name->entry)
		batch->seen[strtol(name->name, NULL, 10)]++;
	return true;
}

static void a_listing_in_batches_has_each_name_once(void **state)
{
	for (int i = 0; i < NAMES; i++) {
		char path[32];
		snprintf(path, sizeof path, "source/%d", i);
		assert_ok(mknod(path, S_IFREG | 0644, 0));
	}
	struct backing_dir *dir;
	struct batch batch = { 0 };
	assert_ok(ops->opendir(backing->root, &self, &dir));
	for (int pass = 0; pass < 2; pass++, batch.position = 0) {
		do {
			batch.room = 7;
			assert_ok(
				ops->readdir(dir, &self, batch.position, true, take_name, &batch));
		} while (batch.room == 0);
	}
	ops->closedir(dir);
	for (int i = 0; i < NAMES; i++)
		assert_int_equal(batch.seen[i], 2);
	assert_int_equal(store_of(backing->root)->nodes.count, 1);
}

static void an_append_says_where_it_went(void **state)
{
	struct backing_file *file = must_open(make_file("file", 0644), &self, O_WRONLY | O_APPEND);
	struct backing_write write = { "more", 4, .append = true };
	assert_ok(truncate("source/file", 100));
	assert_int_equal(ops->write(file, &self, &write, NULL), 4);
	assert_int_equal(write.offset, 100);
	write = (struct backing_write){ "back", 4, .offset = 0 };
	assert_int_equal(ops->write(file, &self, &write, NULL), 4);
	assert_int_equal(stat_of("source/file").st_size, 104);
	backing_file_put(file);
}

static void locks_belong_to_owners(void **state)
{
	struct backing_node *node = make_file("file", 0644);
	struct backing_file *reading = must_open(node, &self, O_RDONLY);
	struct backing_file *writing = must_open(node, &self, O_RDWR);
	struct flock shared = { .l_type = F_RDLCK, .l_len = 9, .l_pid = 77 }, sole = shared;
	sole.l_type = F_WRLCK;
	assert_ok(ops->setlk(reading, 1, &shared));
	assert_ok(ops->setlk(writing, 1, &sole));
	assert_int_equal(ops->setlk(writing, 2, &shared), -EAGAIN);
	struct flock found = { .l_type = F_RDLCK };
	assert_ok(ops->getlk(writing, 2, &found));
	assert_true(found.l_type == F_WRLCK && found.l_len == 9 && found.l_pid == 77);
	assert_ok(ops->setlk(reading, 1, &(struct flock){ .l_type = F_UNLCK }));
	assert_ok(ops->setlk(writing, 2, &sole));

	assert_ok(ops->flock(writing, LOCK_EX));
	assert_int_equal(ops->flock(reading, LOCK_SH), -EAGAIN);
	backing_file_put(writing);
	assert_ok(ops->setlk(reading, 3, &shared));
	backing_file_put(reading);
}

struct awaited_read {
	struct backing_read read;
	ssize_t result;
	sem_t done;
};

static void note_result(struct backing_read *read, ssize_t result)
{
	struct awaited_read *awaited = container_of(read, struct awaited_read, read);
	awaited->result = result;
	sem_post(&awaited->done);
}

/* More at once than the ring holds, the last across the end of the file. */
static void reads_give_the_files_bytes(void **state)
{
	enum { READS = 600, SIZE = READS * PAGE - 100 };
	static struct awaited_read reads[READS];
	char *data = malloc(SIZE), *copy = aligned_alloc(PAGE, READS * PAGE);
	for (size_t i = 0; i < SIZE; i++)
		data[i] = (char)(i % 251);
	put_file("source/file", data, SIZE, 0644);
	for (int flags = O_RDONLY; flags <= O_RDWR; flags += O_RDWR) {
		struct backing_file *file = must_open(find(backing->root, "file"), &self, flags);
		memset(copy, 0, SIZE);
		for (size_t i = 0; i < READS; i++) {
			reads[i].read = (struct backing_read){
				.file = file,
				.offset = i * PAGE,
				.length = PAGE,
				.buffer = copy + i * PAGE,
				.done = note_result,
			};
			sem_init(&reads[i].done, 0, 0);
			ops->read(&reads[i].read);
		}
		for (size_t i = 0; i < READS; i++) {
			sem_wait(&reads[i].done);
			assert_int_equal(reads[i].result, MIN(PAGE, SIZE - i * PAGE));
		}
		assert_memory_equal(copy, data, SIZE);
		backing_file_put(file);
	}
	free(data);
	free(copy);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
#define CONFINED(name)                                                                             \
	{                                                                                          \
#name "_when_confined", name, set_up_confined, tear_down, NULL                     \
	}
	const struct CMUnitTest tests[] = {
		TEST(what_is_made_belongs_to_the_caller),
		TEST(a_caller_has_their_groups_and_no_capability),
		TEST(a_program_needs_only_the_right_to_run_it),
		TEST(anothers_write_or_truncation_clears_setuid),
		TEST(a_working_directory_works_below_a_closed_one),
		TEST(a_symbolic_link_never_leads_outside),
		CONFINED(a_symbolic_link_never_leads_outside),
		TEST(a_new_file_under_an_old_name_is_another_node),
		TEST(a_known_file_is_not_taken_for_its_successor),
		TEST(a_fifo_that_took_a_files_name_is_not_opened),
		TEST(a_known_file_is_judged_anew_for_each_caller),
		TEST(a_readers_groups_do_not_pass_to_the_next_caller),
		TEST(nodes_follow_renames_and_links),
		TEST(an_open_file_outlives_its_name_and_directory),
		TEST(only_a_close_with_nothing_to_do_is_at_once),
		TEST(a_rename_above_a_file_does_not_fail_its_open),
		TEST(a_tree_may_be_deeper_than_a_path),
		CONFINED(a_tree_may_be_deeper_than_a_path),
		TEST(a_listing_in_batches_has_each_name_once),
		TEST(an_append_says_where_it_went),
		TEST(locks_belong_to_owners),
		TEST(reads_give_the_files_bytes),
		CONFINED(reads_give_the_files_bytes),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
