storage_sources = files(
  'backlog.c',
  'copy.c',
  'pack.c',
  'pool.c',
  'reading.c',
  'store.c',
  'writer.c',
  'sqlite/commit.c',
  'sqlite/connection.c',
  'sqlite/engine.c',
  'sqlite/journal.c',
  'sqlite/lease.c',
  'sqlite/read.c',
  'sqlite/schema.c',
  'sqlite/tails.c',
)
storage_needs = [dependency('sqlite3'), dependency('zlib'), threads]
storage_flags = []

libpq = dependency('libpq', required: get_option('postgresql'))
if libpq.found()
  storage_sources += files(
    'postgres/commit.c',
    'postgres/engine.c',
    'postgres/link.c',
    'postgres/plan.c',
    'postgres/read.c',
    'postgres/schema.c',
    'postgres/watch.c',
  )
  storage_sources += custom_target(
    input: 'postgres/schema_1.sql',
    output: 'schema_1.inc',
    command: [find_program('sed'), '-f', files('postgres/quote.sed'), '@INPUT@'],
    capture: true,
  )
  storage_needs += libpq
  storage_flags += '-DSTORAGE_POSTGRESQL'
endif

libstorage = static_library(
  'storage',
  storage_sources,
  c_args: storage_flags,
  include_directories: root,
  dependencies: storage_needs,
)
storage = declare_dependency(
  link_with: libstorage,
  compile_args: storage_flags,
  include_directories: root,
  dependencies: storage_needs,
)
