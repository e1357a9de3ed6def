fairfs(1)

# NAME

fairfs - a RAM cache over slow storage that users share fairly

# SYNOPSIS

*fairfs mount* [*-f*] [*-c* _FILE_] [*-o* _OPTIONS_] _SOURCE_ _MOUNTPOINT_++
*fairfs* _SOURCE_ _MOUNTPOINT_ [*-o* _OPTIONS_]++
*fairfs status*|*top*|*reload*|*record* [_FLAGS_] _MOUNTPOINT_++
*fairfs why*|*warm*|*pin*|*unpin*|*drop* [_FLAGS_] _PATH_...++
*fairfs prefer* [_FLAGS_] _WEIGHT_ _PATH_...++
*fairfs check* _FILE_++
*fairfs plan* [_FLAGS_] _DEMAND.csv_++
*fairfs sim* [_FLAGS_] _TRACE.csv_++
*fairfs* *--help*|*--version*

# DESCRIPTION

*fairfs* mounts a directory or an NFS export and serves it from one cache in
memory. Each user acts with their own rights, and is charged as a _tenant_ for
the blocks that they keep cached. A policy divides the cache among the tenants,
and may delay hits that others pay for, never by more than a miss would take.
Writes reach the storage before they are acknowledged.

*fairfs.conf*(5) describes the settings, the policies and the units. Every
command takes *-h* or *--help*. A _FILE_, _DEMAND.csv_ or _TRACE.csv_ of *-* is
standard input.

# MOUNTING

## mount

Mounts _SOURCE_, which is a directory or *nfs://*_host_*/*_export_, and returns once
the mount serves. Mounted by root it is open to all users; mounted by anyone
else it serves that user. *umount*(8) or *fusermount3 -u* ends it.

*-f*, *--foreground*
	Stay in the foreground and log to standard error, not to the system log.

*-c*, *--config* _FILE_
	Read the settings from _FILE_.

*-o*, *--options* _OPTIONS_
	Mount options, with commas between them: the usual ones of *mount*(8) and
	*fstab*(5), and *config=*_FILE_, *size=*_SIZE_ and *policy=*_NAME_. The last two
	override the file. *cover* mounts even where another filesystem is mounted,
	and *no_io_uring* reads the source with threads.

In _/etc/fstab_ the type is *fuse.fairfs*. *mount -o remount* reloads the
configuration file, and changes no mount option.

## reload

Makes a mount read its configuration file again, keeping what is cached. A bad
file changes nothing, and nor does one with another *cache.block*. Only root and
the user who mounted it may reload.

## check

Checks a configuration and prints the settings in force, with the defaults
filled in. The output is itself a configuration. It warns of a user that this
machine does not know, and of a size that it could not mount.

# WATCHING

## status

Shows the mount's state, and what each tenant holds and gets.

*--json*
	Print JSON. Sizes are bytes, and ratios run from 0 to 1.

## top

Shows each tenant's charge against its reserve and share, its hit ratios, rates
and delays, and the hottest files that the caller may list. *q* quits, *s* changes
the order, and the arrows scroll.

*-d*, *--delay* _SECONDS_
	The time between frames. Default: 1.

*-n*, *--iterations* _N_
	Stop after _N_ frames. In a pipe the default is 1.

## why

Says how much of each file or tree is cached, who pays for it, and whether the
caller's hits on it are delayed, and why. Takes *--json* and *--tenant*.

## record

Writes a mount's reads to standard output as a trace, until it is interrupted.
Root and the user who mounted it get everyone's reads, and others their own.

*--duration* _TIME_
	Stop after this long.

# STEERING

These take files and trees. They act as the caller's tenant and within its
share, on what the caller may read.

*--tenant* _NAME_
	Act as another tenant. For root and the user who mounted.

*-q*, *--quiet*
	Print only failures.

## warm

Reads files into the cache.

## pin

Reads files into the tenant's reserve and share, and keeps them there. If they
do not all fit, none is pinned.

## unpin

Lets pinned files be evicted again.

## drop

Gives up the tenant's part of files, and its pins on them. What others pay for
stays cached.

*--all*
	Drop every tenant's part. For root and the user who mounted.

## prefer

Gives each file a _WEIGHT_ among the tenant's preferences; 0 withdraws it. While a
tenant states any, plans follow them in place of its reads.

# PLANNING

These need no mount. Both take:

*--json*
	Print JSON.

*-c*, *--config* _FILE_
	Read the settings, and the tenants' weights, reserves and limits, from _FILE_.

*--size* _SIZE_, *--policy* _NAME_, *--fallback* _NAME_
	Override *cache.size*, *policy.name* and *policy.fallback*.

## plan

Shows what a policy would cache for a steady demand, and what each tenant would
get. _DEMAND.csv_ has the columns *tenant*, *file*, *size*, *rate* (bytes read per
second) and, optionally, *weight*.

*--files*
	List the files, however many there are.

*--servers* _N_, *--server-bandwidth* _RATE_, *--backing-bandwidth* _RATE_
	For *lacs*: the servers that the cache is spread over, the speed of each, and
	the speed of misses.

## sim

Replays a trace through the cache that a mount uses, on the trace's own clock.
_TRACE.csv_ has the columns *time* (seconds), *tenant*, *file*, *offset* and *length*.

*--policy* _NAME_[,_NAME_...]
	The policies to compare. Besides a mount's there are three yardsticks:
	*belady*, *fractional* and *bound*.

*--block* _SIZE_, *--eviction* _NAME_
	Override *cache.block* and *policy.eviction*.

*--warm-up* _AMOUNT_
	Leave the start out of the figures: a number of rows, a percentage or a time.

*--every* _ROWS_
	With *--json*, also give figures for every _ROWS_ rows.

# SIGNALS

A mount's daemon reloads on SIGHUP, and unmounts on SIGTERM or SIGINT.

# EXIT STATUS

*0*
	Success.

*1*
	A failure.

*2*
	A wrong call or bad input. One line names the cause and the remedy.

# ENVIRONMENT

*NO_COLOR*
	If set, *top* uses no colours.

*NOTIFY_SOCKET*
	Set by systemd, which is told when the mount serves.

# FILES

_/etc/fairfs/NAME.env_
	Sets *SOURCE*, *MOUNTPOINT* and, optionally, *OPTIONS* for the unit
	*fairfs@*_NAME_*.service*.

# EXAMPLES

Mount a directory, read a table ahead of a job, and see who holds what:

```
fairfs mount -o size=8GiB /srv/slow /mnt/data
fairfs warm /mnt/data/sales
fairfs status /mnt/data
```

Compare two policies on ten minutes of real reads:

```
fairfs record --duration 10min /mnt/data > trace.csv
fairfs sim --size 8GiB --policy opus,global trace.csv
```

# SEE ALSO

*fairfs.conf*(5), *fstab*(5), *fusermount3*(1), *mount*(8)
