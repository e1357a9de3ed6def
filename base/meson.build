base_needs = [dependency('threads'), dependency('libconfig'), dependency('zlib'), dependency('libxxhash'), cc.find_library('m')]
base_sources = files(run_command(lister, check: true).stdout().split())
base = declare_dependency(
  link_with: static_library('base', base_sources, include_directories: root, dependencies: base_needs),
  include_directories: root,
  dependencies: base_needs)
