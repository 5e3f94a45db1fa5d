project(
  'latentd',
  'c',
  version: '0.1.0',
  meson_version: '>=1.0',
  default_options: ['c_std=c11', 'warning_level=2', 'werror=true', 'buildtype=release'],
)

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-DLATENTD_VERSION="@0@"'.format(meson.project_version()),
  '-Wstrict-prototypes',
  '-Wmissing-prototypes',
  '-Wformat=2',
  '-Wvla',
  '-Wno-missing-field-initializers',
  # These let loops vectorise and leave NaN, which marks a missing value, its meaning.
  '-fno-math-errno',
  '-fno-trapping-math',
  '-ffp-contract=fast',
  '-fopenmp-simd',
  language: 'c',
)
# A variable may share its type's name, and messages are cut to fit their buffers on purpose.
add_project_arguments(cc.get_supported_arguments('-Wshadow=local', '-Wno-format-truncation'), language: 'c')

if get_option('fuzz')
  # Instrumented loops do not vectorise, which clang would warn of.
  add_project_arguments('-fsanitize=fuzzer-no-link', '-Wno-pass-failed', language: 'c')
endif

root = include_directories('.')
threads = dependency('threads')
embed = find_program('deploy/embed')

subdir('core')
subdir('storage')
subdir('api')
subdir('server')
subdir('tests')
