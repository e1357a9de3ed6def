backing_needs = [base, dependency('liburing'), dependency('libnfs')]
backing_sources = files(run_command(lister, check: true).stdout().split())
backing = declare_dependency(
  link_with: static_library('backing', backing_sources, include_directories: root, dependencies: backing_needs),
  include_directories: root,
  dependencies: backing_needs)
