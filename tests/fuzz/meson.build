# The parsers are compiled again here, with coverage, and without the rest of the daemon.
parser_folders = ['../../api/base', '../../api/format', '../../core/filter/expression']
parser_sources = run_command('find', parser_folders, '-name', '*.c', check: true).stdout().split()
parser_sources += files(
  '../../api/filter/lines.c',
  '../../core/numeric/arena.c',
  '../../core/numeric/linalg.c',
  '../../core/numeric/parallel.c',
  '../../core/numeric/random.c',
  '../../core/numeric/special.c',
  '../../core/numeric/task.c',
  'fuzz.c',
)

# Instrumented loops do not vectorise, which clang would warn of.
fuzz_flags = ['-fsanitize=fuzzer-no-link', '-Wno-pass-failed']
parser_needs = [core_needs, dependency('zlib')]
libparsers = static_library(
  'parsers',
  parser_sources,
  c_args: fuzz_flags,
  include_directories: root,
  dependencies: parser_needs,
)

fuzzers = []
foreach name : ['date', 'expression', 'json', 'lines', 'npy', 'number', 'record', 'table']
  fuzzers += executable(
    'fuzz_' + name,
    'fuzz_' + name + '.c',
    c_args: fuzz_flags,
    link_args: '-fsanitize=fuzzer',
    link_with: libparsers,
    include_directories: root,
    dependencies: parser_needs,
  )
endforeach
alias_target('fuzzers', fuzzers)
