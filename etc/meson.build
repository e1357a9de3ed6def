paths = {'bindir': get_option('prefix') / get_option('bindir')}
datadir = get_option('datadir')

configure_file(input: 'mount.fuse.fairfs.in', output: '@BASENAME@', configuration: paths,
  install_dir: get_option('sbindir'), install_mode: 'rwxr-xr-x')
# systemd looks in lib/ whatever the architecture's libdir is.
configure_file(input: 'fairfs@.service.in', output: 'fairfs@.service', configuration: paths,
  install_dir: 'lib/systemd/system')
install_data('fairfs.bash', rename: 'fairfs', install_dir: datadir / 'bash-completion/completions')
install_data('fairfs.conf', install_dir: datadir / 'doc/fairfs/examples')
install_data('grafana-dashboard.json', install_dir: datadir / 'fairfs')
