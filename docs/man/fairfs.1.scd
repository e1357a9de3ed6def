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
