policy_needs = [base, cc.find_library('glpk')]
policy_sources = files(run_command(lister, check: true).stdout().split())
policy = declare_dependency(
  link_with: static_library('policy', policy_sources, include_directories: root, dependencies: policy_needs),
  include_directories: root,
  dependencies: policy_needs)
