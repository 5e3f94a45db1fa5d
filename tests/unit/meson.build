unit_tests = [
  'api/test_allocation.c',
  'api/test_options.c',
  'api/test_record.c',
  'embed/test_chart_fits.c',
  'embed/test_chart_stages.c',
  'embed/test_maps.c',
  'embed/test_neighbors.c',
  'embed/test_tsne_gradient.c',
  'filter/test_expression.c',
  'filter/test_identify.c',
  'filter/test_journal.c',
  'filter/test_kalman.c',
  'filter/test_nonlinear.c',
  'filter/test_resample.c',
  'format/test_csv.c',
  'format/test_date.c',
  'format/test_json.c',
  'format/test_number.c',
  'format/test_table.c',
  'mixture/test_hmm.c',
  'mixture/test_mixture.c',
  'numeric/test_arena.c',
  'numeric/test_eigen.c',
  'numeric/test_em.c',
  'numeric/test_linalg.c',
  'numeric/test_optimize.c',
  'numeric/test_parallel.c',
  'numeric/test_random.c',
  'numeric/test_sparse_symmetrize.c',
  'numeric/test_special.c',
  'series/test_arima.c',
  'series/test_arima_auto.c',
  'storage/test_postgres.c',
  'storage/test_sqlite.c',
  'storage/test_store.c',
  'storage/test_store_faults.c',
]
unit_support = files(
  'api/in_process.c',
  'format/reading.c',
  'series/samples.c',
  'storage/disk.c',
  'storage/fixture.c',
  'unit.c',
)

libunit = static_library('unit', unit_support, c_args: data_flag, dependencies: [api, check])

foreach source : unit_tests
  name = import('fs').stem(source)
  # Its requests come one at a time, and take minutes under ThreadSanitizer.
  if name == 'test_allocation' and get_option('b_sanitize') == 'thread'
    continue
  endif
  program = executable(
    name,
    source,
    c_args: data_flag,
    link_with: libunit,
    link_args: ['-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc'],
    dependencies: [api, check],
    build_by_default: false,
  )
  test(name, program, timeout: 600)
endforeach
