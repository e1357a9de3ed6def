fs_needs = [cache, dependency('fuse3'), dependency('jansson'), dependency('libmicrohttpd'), dependency('libsystemd')]
fs_sources = files(run_command(lister, check: true).stdout().split())
fs = declare_dependency(
  link_with: static_library('fs', fs_sources, include_directories: root, dependencies: fs_needs),
  include_directories: root,
  dependencies: fs_needs)
