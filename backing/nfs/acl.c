/*
 * POSIX ACLs, by the NFSACL protocol that most servers offer beside NFS. They are the only extended
 * attributes there are. The kernel needs them to judge names that it has cached for another user.
 */
#include <endian.h>
#include <errno.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/xattr.h>
#include <stdlib.h>
#include <string.h>

#include "backing/nfs/reach.h"

enum kind { KIND_ACCESS, KIND_DEFAULT, KIND_COUNT };
enum { MOST_ENTRIES = 1024 }; /* the protocol's limit */
enum { ENTRIES_OF_A_MODE = 3, BOTH_KINDS = 0xf, DEFAULT_FLAG = 0x1000 };

static const char *const attribute_names[KIND_COUNT] = { XATTR_NAME_POSIX_ACL_ACCESS,
							 XATTR_NAME_POSIX_ACL_DEFAULT };

/* In the kernel's order and with its tags, which are the protocol's types too. */
struct acl {
	size_t count;
	nfsacl_ace entries[MOST_ENTRIES];
};

struct acls {
	struct acl of[KIND_COUNT];
};

static bool is_named(const nfsacl_ace *entry)
{
	return (int)entry->type == ACL_USER || (int)entry->type == ACL_GROUP;
}

static nfsacl_ace *find_entry(struct acl *acl, int tag)
{
	for (size_t i = 0; i < acl->count; i++)
		if ((int)acl->entries[i].type == tag)
			return &acl->entries[i];
	return NULL;
}

static unsigned rights_of(struct acl *acl, int tag)
{
	const nfsacl_ace *entry = find_entry(acl, tag);
	return entry ? entry->perm & S_IRWXO : 0;
}

static mode_t acl_to_mode(struct acl *acl)
{
	int group_class = find_entry(acl, ACL_MASK) ? ACL_MASK : ACL_GROUP_OBJ;
	return rights_of(acl, ACL_USER_OBJ) << 6 | rights_of(acl, group_class) << 3 |
	       rights_of(acl, ACL_OTHER);
}

static void add_entry(struct acl *acl, int tag, uint32_t id, unsigned rights)
{
	acl->entries[acl->count++] = (nfsacl_ace){ (enum nfsacl_type)tag, id, rights & S_IRWXO };
}

static void acl_from_mode(struct acl *acl, mode_t mode)
{
	acl->count = 0;
	add_entry(acl, ACL_USER_OBJ, 0, mode >> 6);
	add_entry(acl, ACL_GROUP_OBJ, 0, mode >> 3);
	add_entry(acl, ACL_OTHER, 0, mode);
}

static int compare_entries(const void *first, const void *second)
{
	const nfsacl_ace *one = first, *other = second;
	if (one->type != other->type)
		return one->type < other->type ? -1 : 1;
	return (one->id > other->id) - (one->id < other->id);
}

/* On the wire, an ACL that says no more than a mode has a mask all the same. */
static void acl_from_wire(struct acl *acl, const nfsacl_ace *entries, size_t count)
{
	acl->count = 0;
	for (size_t i = 0; i < count; i++)
		add_entry(acl, entries[i].type & ~DEFAULT_FLAG, entries[i].id, entries[i].perm);
	qsort(acl->entries, count, sizeof *entries, compare_entries);
	if (count == ENTRIES_OF_A_MODE + 1 &&
	    rights_of(acl, ACL_MASK) == rights_of(acl, ACL_GROUP_OBJ) && find_entry(acl, ACL_MASK))
		acl_from_mode(acl, acl_to_mode(acl));
}

static void acl_to_wire(struct acl *acl, enum kind kind)
{
	if (acl->count == ENTRIES_OF_A_MODE)
		add_entry(acl, ACL_MASK, 0, rights_of(acl, ACL_GROUP_OBJ));
	qsort(acl->entries, acl->count, sizeof *acl->entries, compare_entries);
	for (size_t i = 0; kind == KIND_DEFAULT && i < acl->count; i++)
		acl->entries[i].type |= DEFAULT_FLAG;
}

static int take_acls(void *reply, const void *wire)
{
	struct acls *acls = reply;
	const GETACL3resok *got = &((const GETACL3res *)wire)->GETACL3res_u.resok;
	if (got->ace.ace_len > MOST_ENTRIES || got->default_ace.default_ace_len > MOST_ENTRIES)
		return -EIO;
	acl_from_wire(&acls->of[KIND_ACCESS], got->ace.ace_val, got->ace.ace_len);
	acl_from_wire(&acls->of[KIND_DEFAULT], got->default_ace.default_ace_val,
		      got->default_ace.default_ace_len);
	return 0;
}

static int fetch_acls(struct remote_node *node, const struct identity *who, struct acls *acls)
{
	const uint32_t access_alone = NFSACL_MASK_ACL_ENTRY | NFSACL_MASK_ACL_COUNT;
	GETACL3args arguments = { handle_to_wire(&node->handle),
				  S_ISDIR(node->type) ? BOTH_KINDS : access_alone };
	struct call call = { .procedure = &proc_getacl,
			     .arguments = &arguments,
			     .identity = *who,
			     .reply = acls,
			     .take = take_acls };
	return export_call(export_of(node), &call);
}

static bool has_acls(const struct remote_node *node)
{
	return node->base.backing->capabilities & BACKING_ACLS && !S_ISLNK(node->type);
}

static int fetch_for(struct backing_node *base, const struct caller *caller, struct acls *acls)
{
	struct identity who = node_identity(node_of(base), caller);
	return has_acls(node_of(base)) ? fetch_acls(node_of(base), &who, acls) : -EOPNOTSUPP;
}

static bool is_present(const struct acls *acls, enum kind kind)
{
	return acls->of[kind].count > (kind == KIND_ACCESS ? ENTRIES_OF_A_MODE : 0);
}

/* Some servers answer with empty ACLs whatever their files have, and accept any in silence. */
bool export_has_acls(struct export *export)
{
	struct identity who = identity_of_mounter();
	struct acls acls;
	return fetch_acls(node_of(export->backing.root), &who, &acls) == 0 &&
	       acls.of[KIND_ACCESS].count >= ENTRIES_OF_A_MODE;
}

bool acl_may_restrict(struct remote_node *node, const struct identity *who)
{
	struct acls acls;
	return has_acls(node) &&
	       (fetch_acls(node, who, &acls) < 0 || is_present(&acls, KIND_ACCESS));
}

int acl_creation_mode(struct remote_node *parent, const struct caller *caller, mode_t *mode)
{
	struct acls acls;
	int result = fetch_for(&parent->base, caller, &acls);
	if (result < 0 && result != -EOPNOTSUPP)
		return result;
	if (result == 0 && is_present(&acls, KIND_DEFAULT))
		*mode &= acl_to_mode(&acls.of[KIND_DEFAULT]) | ~ACCESSPERMS;
	else
		*mode &= ~caller->umask;
	return 0;
}

/* KIND_COUNT for any other attribute. */
static enum kind kind_of(const char *name)
{
	enum kind kind = 0;
	while (kind < KIND_COUNT && strcmp(name, attribute_names[kind]) != 0)
		kind++;
	return kind;
}

static ssize_t acl_to_attribute(const struct acl *acl, char *value, size_t size)
{
	struct posix_acl_xattr_header header = { htole32(POSIX_ACL_XATTR_VERSION) };
	struct posix_acl_xattr_entry entry;
	size_t length = sizeof header + acl->count * sizeof entry;
	if (size < length)
		return size == 0 ? (ssize_t)length : -ERANGE;

	value = mempcpy(value, &header, sizeof header);
	for (const nfsacl_ace *from = acl->entries; from < acl->entries + acl->count; from++) {
		entry.e_tag = htole16(from->type);
		entry.e_perm = htole16(from->perm);
		entry.e_id = htole32(is_named(from) ? from->id : (uint32_t)ACL_UNDEFINED_ID);
		value = mempcpy(value, &entry, sizeof entry);
	}
	return length;
}

static int acl_from_attribute(struct acl *acl, const char *value, size_t size)
{
	const size_t header_size = sizeof(struct posix_acl_xattr_header);
	struct posix_acl_xattr_entry entry;
	if (size > 0 && size % sizeof entry != header_size)
		return -EINVAL;
	if (size > header_size + MOST_ENTRIES * sizeof entry)
		return -E2BIG;

	acl->count = 0;
	for (size_t offset = header_size; offset < size; offset += sizeof entry) {
		memcpy(&entry, value + offset, sizeof entry);
		add_entry(acl, le16toh(entry.e_tag), le32toh(entry.e_id), le16toh(entry.e_perm));
	}
	return 0;
}

ssize_t remote_getxattr(struct backing_node *node, const struct caller *caller, const char *name,
			void *value, size_t size)
{
	enum kind kind = kind_of(name);
	struct acls acls;
	int result = kind == KIND_COUNT ? -EOPNOTSUPP : fetch_for(node, caller, &acls);
	if (result < 0)
		return result;
	return is_present(&acls, kind) ? acl_to_attribute(&acls.of[kind], value, size) : -ENODATA;
}

ssize_t remote_listxattr(struct backing_node *node, const struct caller *caller, char *names,
			 size_t size)
{
	struct acls acls;
	int result = fetch_for(node, caller, &acls);
	if (result < 0)
		return result == -EOPNOTSUPP ? 0 : result;

	char list[sizeof XATTR_NAME_POSIX_ACL_ACCESS + sizeof XATTR_NAME_POSIX_ACL_DEFAULT],
		*end = list;
	for (enum kind kind = 0; kind < KIND_COUNT; kind++)
		if (is_present(&acls, kind))
			end = stpcpy(end, attribute_names[kind]) + 1;
	size_t length = end - list;
	if (size > 0 && size < length)
		return -ERANGE;
	if (size > 0)
		memcpy(names, list, length);
	return length;
}

/* Servers replace both of a directory's ACLs at once. */
static int store_acls(struct remote_node *node, const struct identity *who, struct acls *acls,
		      struct backing_change *change)
{
	struct acl *access = &acls->of[KIND_ACCESS], *inherited = &acls->of[KIND_DEFAULT];
	acl_to_wire(access, KIND_ACCESS);
	acl_to_wire(inherited, KIND_DEFAULT);
	SETACL3args arguments = {
		.dir = handle_to_wire(&node->handle),
		.mask = NFSACL_MASK_ACL_ENTRY |
			(S_ISDIR(node->type) ? NFSACL_MASK_ACL_DEFAULT_ENTRY : 0),
		.ace_count = access->count,
		.ace = { access->count, access->entries },
		.default_ace_count = inherited->count,
		.default_ace = { inherited->count, inherited->entries },
	};
	SETACL3res reply;
	int result = node_call(node, who, &proc_setacl, &arguments, &reply);
	if (result == 0)
		node_note_change(node, &(wcc_data){ .after = reply.SETACL3res_u.resok.attr },
				 change);
	return result == -EMSGSIZE ? -E2BIG : result;
}

int remote_setxattr(struct backing_node *base, const struct caller *caller, const char *name,
		    const void *value, size_t size, int flags, struct backing_change *change)
{
	struct remote_node *node = node_of(base);
	struct identity who = node_identity(node, caller);
	enum kind kind = kind_of(name);
	struct acls acls;
	int result = kind == KIND_COUNT ? -EOPNOTSUPP : fetch_for(base, caller, &acls);
	if (result == 0)
		result = reach_check_named(node, caller);
	if (result == 0)
		result = acl_from_attribute(&acls.of[kind], value, size);
	if (result == 0 && acls.of[KIND_ACCESS].count == 0) {
		struct stat attributes;
		result = node_getattr(node, &who, &attributes);
		if (result == 0)
			acl_from_mode(&acls.of[KIND_ACCESS], attributes.st_mode);
	}
	return result < 0 ? result : store_acls(node, &who, &acls, change);
}

int remote_removexattr(struct backing_node *node, const struct caller *caller, const char *name,
		       struct backing_change *change)
{
	return remote_setxattr(node, caller, name, NULL, 0, 0, change);
}
