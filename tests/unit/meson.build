cmocka = dependency('cmocka', required: false, disabler: true)
support = static_library('support',
  run_command('sh', '-c', 'ls *.c | grep -v ^test_ || true', check: true).stdout().split(),
  dependencies: [fs, cmocka])
foreach source : run_command('sh', '-c', 'ls test_*.c || true', check: true).stdout().split()
  name = source.split('.')[0]
  test(name, executable(name, source, link_with: support, dependencies: [cli, cmocka]),
    workdir: meson.project_source_root(), timeout: 300)
endforeach
