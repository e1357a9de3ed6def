# shellcheck shell=bash
# What the scripts in this directory share.

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Outside the checkout, where other users can reach it and a new clone finds it again.
cache=${FAIRFS_TEST_CACHE:-/var/cache/fairfs-tests}
export FAIRFS_TEST_CACHE=$cache

say() {
	echo "${0##*/}: $*" >&2
}

as_root() {
	if ((EUID == 0)); then
		"$@"
	elif command -v sudo >/dev/null; then
		sudo --preserve-env=FAIRFS_TEST_CACHE,FAIRFS_SHARED "$@"
	else
		say "this needs root, and there is no sudo: run it again as root"
		return 1
	fi
}

# Shows a command's output only if it fails.
quietly() {
	local output
	output=$("$@" 2>&1) && return
	echo "$output" >&2
	return 1
}

# configure DIRECTORY [OPTION...]
configure() {
	local directory=$1 again=()
	shift
	[[ -f $directory/build.ninja ]] && again=(--reconfigure)
	quietly meson setup "${again[@]}" "$@" "$directory" "$top"
}
