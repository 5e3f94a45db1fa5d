storage_sources = files(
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
