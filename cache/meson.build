cache_needs = [policy, backing]
cache_sources = files(run_command(lister, check: true).stdout().split())
cache = declare_dependency(
  link_with: static_library('cache', cache_sources, include_directories: root, dependencies: cache_needs),
  include_directories: root,
  dependencies: cache_needs)
