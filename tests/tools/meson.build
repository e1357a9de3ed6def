# The tools stand in for storage and are not under test, so they run without sanitizers.
tool_needs = [dependency('fuse3'), dependency('threads')]
tool_flags = ['-fno-sanitize=all']

executable('slowfs', 'slowfs/conditions.c', 'slowfs/nodes.c', 'slowfs/slowfs.c',
  include_directories: root, dependencies: tool_needs, c_args: tool_flags, link_args: tool_flags)
executable('floorfs', 'floorfs.c',
  dependencies: tool_needs, c_args: tool_flags, link_args: tool_flags)
