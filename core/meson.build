core_sources = run_command('find', '.', '-name', '*.c', check: true).stdout().split()
core_headers = run_command('find', '.', '-name', '*.h', '!', '-name', '*_internal.h', '-printf', '%P\n', check: true).stdout().split()

core_needs = [cc.find_library('m'), dependency('openblas'), dependency('lapacke'), threads]

liblatent = both_libraries(
  'latent',
  core_sources,
  c_args: '-fno-semantic-interposition',
  include_directories: root,
  dependencies: core_needs,
  version: meson.project_version(),
  install: true,
)
install_headers(core_headers, subdir: 'latent/core', preserve_path: true)
import('pkgconfig').generate(
  liblatent,
  name: 'liblatent',
  filebase: 'latent',
  description: 'Filters, embeddings, time series and mixtures',
  subdirs: 'latent',
)

core = declare_dependency(
  link_with: liblatent.get_static_lib(),
  include_directories: root,
  dependencies: core_needs,
)
