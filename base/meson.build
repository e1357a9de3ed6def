base_needs = [
  dependency('threads'),
  dependency('libconfig'),
  dependency('zlib'),
  dependency('libxxhash'),
  cc.find_library('m'),
]
base_sources = files(
  'clock.c',
  'config.c',
  'config/keys.c',
  'config/load.c',
  'config/print.c',
  'config/tidy.c',
  'csv.c',
  'error.c',
  'escape.c',
  'heap.c',
  'log.c',
  'notation.c',
  'suggest.c',
  'table.c',
  'textfile.c',
  'units.c',
)
base = declare_dependency(
  link_with: static_library('base', base_sources,
    include_directories: root, dependencies: base_needs),
  include_directories: root,
  dependencies: base_needs)
