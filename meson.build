project('fairfs', 'c',
  version: '0.1.0',
  license: 'GPL-3.0-or-later',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu11', 'warning_level=2', 'buildtype=debugoptimized', 'b_lto=true'])

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE', '-D_FILE_OFFSET_BITS=64', '-DFUSE_USE_VERSION=312',
  '-DFAIRFS_VERSION="@0@"'.format(meson.project_version()),
  '-Wno-unused-parameter', '-Wshadow', '-Wmissing-prototypes', '-Wstrict-prototypes', '-Wvla',
  language: 'c')
root = include_directories('.')

# In the order that includes may point: each layer sees only those above it here.
subdir('base')
subdir('policy')
subdir('backing')
subdir('cache')
subdir('fs')
subdir('cli')
fairfs = executable('fairfs', 'cli/main.c', dependencies: cli, install: true)

subdir('etc')
subdir('docs')
subdir('tests/unit')
subdir('tests/tools')
subdir('tests/fuzz')
