# Every build replays the kept inputs as tests. The fuzzers themselves are for tests/fuzz/run.
foreach target : ['config', 'csv', 'demand', 'escape', 'trace', 'units']
  test('replay_' + target,
    executable('replay_' + target, target + '.c', 'replay.c', dependencies: cli),
    args: meson.current_source_dir() / 'inputs' / target)
  if cc.get_id() == 'clang'
    executable('fuzz_' + target, target + '.c', dependencies: cli,
      link_args: '-fsanitize=fuzzer', build_by_default: false)
  endif
endforeach
