# bash completion for fairfs. Commands and flags come from --help, so they cannot go out of date.
# shellcheck shell=bash

_fairfs_offer() {
	mapfile -t -O "${#COMPREPLY[@]}" COMPREPLY < <(compgen "$@" -- "$cur")
}

# Offers the last item of a list such as "opus,fair", and keeps those before it.
_fairfs_offer_item() {
	local before=${cur%"${cur##*,}"} cur=${cur##*,}
	_fairfs_offer -P "$before" -W "$1"
}

_fairfs_offer_mounts() {
	local mount
	compopt -o filenames 2>/dev/null
	while read -r mount; do
		printf -v mount %b "$mount"
		[[ $mount == "$cur"* ]] && COMPREPLY+=("$mount")
	done < <(findmnt --types fuse.fairfs --noheadings --raw --output TARGET)
}

_fairfs_offer_mount_option() {
	_fairfs_offer_item 'config= size= policy= cover no_io_uring ro rw noexec nosuid nodev noatime'
	[[ ${COMPREPLY[0]-} == *= ]] && compopt -o nospace
	return 0
}

# Fails if the word before the cursor takes no value.
_fairfs_offer_value() {
	local policies='opus fairride maxmin isolated global targets reserves lacs'
	[[ $command == sim ]] && policies+=' belady bound fractional'
	case ${prev##*,} in
	--policy | policy) _fairfs_offer_item "$policies" ;;
	--eviction) _fairfs_offer -W 's3fifo lru lfu life lfu-f' ;;
	--fallback) _fairfs_offer -W 'step-aside isolate' ;;
	--tenant) _fairfs_offer -u ;;
	-c | --config | config) _filedir ;;
	-o | --options) _fairfs_offer_mount_option ;;
	size) ;;
	-*) "$program" "$command" --help 2>/dev/null | grep -qE -- " $prev(, --[a-z-]+)? [A-Z]" ;;
	*) return 1 ;;
	esac
}

_fairfs() {
	local cur prev words cword
	_init_completion || return
	local program=$1 command=${words[1]}
	# The shell splits "--policy=op" into three words.
	if [[ $cur == = ]]; then
		cur=
	elif [[ $prev == = ]]; then
		prev=${words[cword - 2]}
	fi

	if ((cword == 1)); then
		_fairfs_offer -W "--help --version $("$program" --help | awk '/^  [a-z]/ { print $1 }')"
		[[ $cur == */* ]] && _filedir -d
	elif _fairfs_offer_value; then
		:
	elif [[ $cur == -* ]]; then
		_fairfs_offer -W "$("$program" "$command" --help 2>/dev/null |
			sed -nE 's/^  (-., |    )(--[a-z-]+).*/\2/p')"
	else
		case $command in
		status | top | reload | record) _fairfs_offer_mounts ;;
		mount | */*) _filedir -d ;;
		*) _filedir ;;
		esac
	fi
	return 0
}

complete -F _fairfs fairfs
