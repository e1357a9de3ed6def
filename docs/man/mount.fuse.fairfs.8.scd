mount.fuse.fairfs(8)

# NAME

mount.fuse.fairfs - mount a fairfs cache from mount(8) or fstab

# SYNOPSIS

*mount -t fuse.fairfs* [*-o* _OPTIONS_] _SOURCE_ _MOUNTPOINT_

# DESCRIPTION

*mount*(8) runs this helper for the type *fuse.fairfs*. It passes the source, the
mount point and the options to *fairfs mount*, or with the option *remount* runs
*fairfs reload*. It honours mount's *-f* and *-N*, and ignores *-s*, *-n* and *-v*.

# EXIT STATUS

As for *mount*(8): 0 for success, 1 for a wrong call, and 32 for a failure.

# SEE ALSO

*fairfs*(1), *fairfs.conf*(5), *fstab*(5)
