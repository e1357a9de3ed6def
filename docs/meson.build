scdoc = find_program('scdoc', required: false, disabler: true)
foreach page, section : {'fairfs': '1', 'fairfs.conf': '5', 'mount.fuse.fairfs': '8'}
  custom_target(input: f'man/@page@.@section@.scd', output: '@BASENAME@',
    command: scdoc, feed: true, capture: true,
    install: true, install_dir: get_option('mandir') / f'man@section@')
endforeach
