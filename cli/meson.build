cli_needs = [fs, dependency('ncursesw')]
cli_sources = files(run_command(lister, check: true).stdout().split())
cli = declare_dependency(
  link_whole: static_library('cli', cli_sources, include_directories: root, dependencies: cli_needs),
  include_directories: root,
  dependencies: cli_needs)
