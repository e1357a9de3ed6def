cmocka = dependency('cmocka', required: false, disabler: true)
support = static_library('support', 'demands.c', 'rig.c', dependencies: [fs, cmocka])

foreach name : [
  'test_cache_leases',
  'test_cache_properties',
  'test_cache_reads',
  'test_cache_sharing',
  'test_channel',
  'test_config',
  'test_csv',
  'test_demand',
  'test_dir',
  'test_escape',
  'test_nfs_client',
  'test_nfs_intake',
  'test_offline',
  'test_orders',
  'test_plan',
  'test_plan_properties',
  'test_queue',
  'test_recorders',
  'test_scheduler',
  'test_spill',
  'test_tenant_rules',
  'test_units',
]
  test(name, executable(name, name + '.c', link_with: support, dependencies: [cli, cmocka]),
    workdir: meson.project_source_root(), timeout: 300)
endforeach
