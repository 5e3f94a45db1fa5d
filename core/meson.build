core_sources = run_command('find', '.', '-name', '*.c', check: true).stdout().split()

core_needs = [cc.find_library('m'), dependency('openblas'), dependency('lapacke'), threads]
liblatent = static_library('latent', core_sources, include_directories: root, dependencies: core_needs)
core = declare_dependency(link_with: liblatent, include_directories: root, dependencies: core_needs)
