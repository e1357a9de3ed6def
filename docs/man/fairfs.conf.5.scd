fairfs.conf(5)

# NAME

fairfs.conf - settings for a fairfs mount, plan or simulation

# DESCRIPTION

*fairfs*(1) reads the file that *-c* or the mount option *config=* names, and no
other. Every key is optional. Flags and mount options override the file.

*fairfs check* _FILE_ prints the settings that a file comes to. *fairfs reload*
and SIGHUP apply a changed file to a live mount.

# SYNTAX

The syntax is libconfig's: _key_ *=* _value_*;* with groups in *{ }* and lists in
*( )* or *[ ]*. A comment runs from *#* or *//* to the end of the line, or from
*/\** to *\*/*. Quotes are optional around numbers and single words, and a list may
end in a comma. *@include* is not supported.

The file may be UTF-8, UTF-16 or UTF-32, with any line ending, and up to 1 MiB.
An unknown or repeated key, an unclosed comment and a value out of range are
errors, reported with their line.

## Units

Letter case, and a space before the unit, do not matter.

_size_
	A number of bytes, or with *KB*, *MB*, *GB*, *TB* (powers of 1000) or *KiB*,
	*MiB*, *GiB*, *TiB* (powers of 1024). *K*, *M*, *G* and *T* alone are powers of
	1024.

_rate_
	A size per second, such as *200MB/s*, or *Kbit/s*, *Mbit/s* or *Gbit/s*.
	*Mb/s* and *Gb/s* are refused, since they may mean either.

_time_
	A number of seconds, or with *ns*, *us*, *ms*, *s*, *min*, *h* or *d*. Parts add up,
	as in *"1h 30min"*.

_ratio_
	A number from 0 to 1, or a percentage.

# KEYS

## cache

*size* = _size_ | _percentage_
	The most that the cache holds, or that as a part of the machine's RAM.
	Default: *"25%"*.

*block* = _size_
	The unit of caching: a multiple of 4 KiB, up to 4 MiB. A small file or a
	file's tail costs only its length, rounded up to 4 KiB. Default: *"256KiB"*.

*fast_lane* = *true* | *false*
	Whether the kernel may read a wholly cached file straight from the cache's
	memory. It takes Linux 6.9 and a mount by root; elsewhere every read goes
	to the daemon, and *fairfs status* says why. Default: *true*.

*preallocate* = *true* | *false*
	Whether to take all of *size* from the system when mounting, and to keep
	the unused part ready, so that filling the cache waits for no new memory.
	It helps with storage of several hundred MB/s or more, above all on a
	virtual machine. The mount waits for it for up to 30 s; the rest, and any
	change by a reload, follows in the background. Any memory limit on the
	daemon, such as *MemoryMax*, must have room for it. Default: *false*.

## policy

*name* = _policy_
	How the cache is shared: one of the POLICIES below. Default: *"opus"*.

*fallback* = *"step-aside"* | *"isolate"*
	What *opus* does when a tenant would do better in a private cache. With
	*step-aside*, the default, only that tenant leaves, with its share. With
	*isolate*, every tenant gets a private share.

*sharing* = *"fair"* | *"selfish"*
	Who gives way under *targets*. With *fair*, the default, it is the tenant
	furthest above its soft target. With *selfish*, a tenant gives way only
	while it is expected to stay at its target.

*eviction* = _order_
	Which of its own blocks a tenant gives up first: *s3fifo* (the default),
	*lru*, *lfu*, *life* or *lfu-f*. The last two favour keeping files whole: they
	evict from the largest, or the least read, incomplete file.

*window* = _time_
	How long a read counts as demand. Default: *"20min"*.

*interval* = _time_
	How often the cache is planned. Default: *"5s"*.

## backing

*bandwidth* = _rate_ | *"auto"*, *latency* = _time_ | *"auto"*
	What a miss costs, which sets the length of delays and of read-ahead.
	Default: *"auto"*, which measures them.

*revalidate* = _time_
	How long a change made behind the mount may go unseen. 0 asks the storage
	every time. Default: *"1s"*.

*timeout* = _time_
	How long a read waits for the storage before it fails. Default: *"60s"*.

## tenant_by

*tenant_by* = *"uid"* | *"gid"* | *"cgroup"*
	What tells tenants apart. It does not affect permissions. Use *cgroup* where
	all jobs run under one uid. Default: *"uid"*.

## tenants

A list of up to 1024 groups. A reader who is in none of them becomes a tenant
with the defaults.

*name* = _text_
	The name in reports, traces and demand files. Default: the first of *users*.

*users* = [ _user_, ... ]
	Logins or uids, groups or gids, or cgroup paths, as *tenant_by* says. A path
	covers the cgroups below it. A tenant with no users matches by its name.

*weight* = _number_
	The tenant's share of what the reserves leave, relative to the others'.
	Default: 1.

*reserve* = _size_ | *"auto"*
	Room for the tenant's hottest blocks, which nobody else can evict and
	which are never delayed for it. An unused reserve is lent out. The reserves
	together must fit the cache. *auto* sizes it for the hard target.
	Default: 0.

*limit* = _size_ | *"none"*
	The most that the tenant is charged; at least its reserve. Default: *none*,
	which 0 also means.

*eviction* = _order_
	The tenant's own order. Default: *policy.eviction*.

*bandwidth* = _rate_ | *"none"*
	The fastest that the tenant reads from the storage. Hits do not count.
	Default: *none*, which 0 also means.

*target* = { *hard* = _ratio_; *soft* = _ratio_; }
	The hit ratio that the tenant needs, and the one that it would like, for
	the policy *targets*. Default: none.

## metrics

*listen* = _host_*:*_port_ | *"off"*
	Where to serve _/metrics_ for Prometheus, without authentication. Write an
	IPv6 address in square brackets. A port alone means 127.0.0.1, and *:*_port_
	means every address. Default: *"off"*.

# POLICIES

Reserves and limits hold under every policy.

*opus*
	Caches what serves the tenants best together, and delays each tenant's
	hits by what its presence costs the others. No tenant is planned to do
	worse than in a private cache of its share. With *fallback = "isolate"*, no
	tenant can gain at another's cost by misstating its demand. That proof
	covers neither *step-aside* nor what a tenant keeps in its reserve.

*fairride*
	The owners of a block split its cost, and the most charged tenant gives
	way. A hit on a block that only others pay for is delayed.

*maxmin*
	As *fairride*, with no delay.

*isolated*
	A private share for each tenant.

*global*
	One queue for all, with no fairness beyond the reserves.

*targets*
	Moves memory to the tenants that are short of their hit-ratio targets.

*reserves*
	One randomised queue, which aims at the fewest misses that the reserves allow.

*lacs*
	Maximises the total hit rate, and throttles tenants whose load on the
	storage makes others slower than they would be alone.

# EXAMPLE

```
cache = { size = "8GiB"; };
tenants = (
  { name = "etl"; users = [ "alice", 1007 ]; weight = 2; reserve = "1GiB"; },
  { name = "backup"; limit = "512MiB"; bandwidth = "50MB/s"; },
);
metrics = { listen = "127.0.0.1:9747"; };
```

_/usr/share/doc/fairfs/examples/fairfs.conf_ has every key, with comments.

# SEE ALSO

*fairfs*(1)
